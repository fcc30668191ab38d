import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "ldapts";
import { SUFFIX } from "../people.js";
import { freePort, type Program, type Workspace } from "../workspace.js";

const ADMIN = `cn=admin,${SUFFIX}`;
const READER = `cn=reader,${SUFFIX}`;
const PASSWORD = "bench";
const ACCOUNTS = [
  ...[`rootdn "${ADMIN}"`, `rootpw ${PASSWORD}`, `limits dn.exact="${READER}" size=unlimited`],
  ...["access to attrs=userPassword by anonymous auth", "access to * by users read"],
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
    ...["core", "cosine", "inetorgperson", "nis"].map((name) => `include /etc/ldap/schema/${name}.schema`),
    ...["modulepath /usr/lib/ldap", "moduleload back_mdb", "loglevel 0"],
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
  const program = space.launch("slapd", ["-d", "none", "-f", config, "-h", url]);
  await program.waitForOutput(/slapd starting/);
  await sleep(200);
  const client = new Client({ url });
  space.onClose(() => client.unbind());
  await client.bind(ADMIN, PASSWORD);
  await client.add(READER, { objectClass: "person", cn: "reader", sn: "reader", userPassword: PASSWORD });
  const passwordFile = join(space.directory(), "password");
  writeFileSync(passwordFile, PASSWORD);
  const login = { urls: [url], bind_dn: READER, bind_password_file: passwordFile, base_dn: SUFFIX };
  return { client, login, reader: { url, dn: READER, password: PASSWORD }, program };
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
