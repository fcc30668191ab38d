import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "ldapts";
import { SUFFIX } from "../people.js";
import { freePort, type Program, type Workspace } from "../workspace.js";

const ADMIN = `cn=admin,${SUFFIX}`;
const READER = `cn=reader,${SUFFIX}`;
const PASSWORD = "bench";
const PREAMBLE = [
  ...["core", "cosine", "inetorgperson", "nis"].map((name) => `include /etc/ldap/schema/${name}.schema`),
  ...["modulepath /usr/lib/ldap", "moduleload back_mdb", "loglevel 0"],
];
const ACCESS_RULES = ["access to attrs=userPassword by anonymous auth", "access to * by users read"];
const ACCOUNTS = [
  ...[`rootdn "${ADMIN}"`, `rootpw ${PASSWORD}`, `limits dn.exact="${READER}" size=unlimited`],
  ...ACCESS_RULES,
];
const SYNCPROV = ["dbnosync", "moduleload syncprov", "overlay syncprov"];
const INDEXES = ["index objectClass,entryCSN,entryUUID,uid,member,uniqueMember,memberUid,gidNumber eq"];
const KINDS = {
  plain: [],
  "with syncprov": SYNCPROV,
  "with indexes": [...INDEXES, ...SYNCPROV, "database monitor"],
};

/** Runs `slapadd -q` into a new database, which has no indexes unless `more` names some, and returns the configuration file. */
export async function slapadd(space: Workspace, ldif: string, more: readonly string[] = []): Promise<string> {
  const directory = space.directory();
  const config = join(directory, "slapd.conf");
  const lines = [
    ...PREAMBLE,
    ...["database mdb", "maxsize 8000000000", `suffix "${SUFFIX}"`, `directory "${directory}"`],
    ...more,
  ];
  writeFileSync(config, `${lines.join("\n")}\n`);
  await space.run("slapadd", ["-q", "-f", config, "-l", ldif]);
  return config;
}

export interface Slapd {
  /** Bound as the administrator, for whom slapd checks no access rules. */
  readonly client: Client;
  /** The keys of a sidecar's `upstream` section that connect it to this server, as an ordinary account. */
  readonly login: object;
  /** The same account, for other clients. */
  readonly reader: { readonly url: string; readonly dn: string; readonly password: string };
  readonly program: Program;
}

export async function startSlapd(space: Workspace, ldif: string, kind: keyof typeof KINDS): Promise<Slapd> {
  const url = `ldap://127.0.0.1:${await freePort()}`;
  const config = await slapadd(space, ldif, [...ACCOUNTS, ...KINDS[kind]]);
  const program = await serve(space, config, url);
  const client = new Client({ url });
  space.onClose(() => client.unbind());
  await client.bind(ADMIN, PASSWORD);
  await client.add(READER, { objectClass: "person", cn: "reader", sn: "reader", userPassword: PASSWORD });
  const passwordFile = join(space.directory(), "password");
  writeFileSync(passwordFile, PASSWORD);
  const login = { urls: [url], bind_dn: READER, bind_password_file: passwordFile, base_dn: SUFFIX };
  return { client, login, reader: { url, dn: READER, password: PASSWORD }, program };
}

/**
 * A second slapd in front of the first, with the pcache overlay. It has the same access rules, a template for `(uid=x)`,
 * indexes, and room for every answer for an hour.
 */
export async function startPcache(space: Workspace, { reader }: Slapd): Promise<{ url: string; program: Program }> {
  const url = `ldap://127.0.0.1:${await freePort()}`;
  const config = join(space.directory(), "slapd.conf");
  const lines = [
    ...PREAMBLE,
    ...["moduleload back_ldap", "moduleload pcache", "database ldap", `suffix "${SUFFIX}"`, `uri ${reader.url}`],
    ...[`rootdn "${ADMIN}"`, "rebind-as-user yes", "readonly on", ...ACCESS_RULES],
    ...["overlay pcache", "pcache mdb 100000 1 100 3600", "pcacheMaxQueries 100000"],
    ...["pcacheAttrset 0 *", "pcacheTemplate (uid=) 0 3600 3600"],
    ...[`directory "${space.directory()}"`, "maxsize 1000000000", "dbnosync", "index objectClass,uid,pcacheQueryID eq"],
  ];
  writeFileSync(config, `${lines.join("\n")}\n`);
  return { url, program: await serve(space, config, url) };
}

async function serve(space: Workspace, config: string, url: string): Promise<Program> {
  const program = space.launch("slapd", ["-d", "none", "-f", config, "-h", url]);
  await program.waitForOutput(/slapd starting/);
  await sleep(200);
  return program;
}

export async function connectAsReader(space: Workspace, { reader }: Slapd): Promise<Client> {
  const client = new Client({ url: reader.url });
  space.onClose(() => client.unbind());
  await client.bind(reader.dn, reader.password);
  return client;
}

/** How many searches a server "with indexes" has begun, by its own count. */
export async function searchCountOf({ client }: Slapd): Promise<number> {
  const options = { scope: "base" as const, attributes: ["monitorOpInitiated"] };
  const { searchEntries } = await client.search("cn=Search,cn=Operations,cn=Monitor", options);
  return Number(searchEntries[0]?.monitorOpInitiated);
}
