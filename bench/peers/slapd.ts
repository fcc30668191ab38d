import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "ldapts";
import { check, SUFFIX } from "../people.js";
import { freePort, type Workspace } from "../workspace.js";

const ADMIN = `cn=admin,${SUFFIX}`;
const READER = `cn=reader,${SUFFIX}`;
const PASSWORD = "bench";
const ACCOUNTS = [
  ...[`rootdn "${ADMIN}"`, `rootpw ${PASSWORD}`, `limits dn.exact="${READER}" size=unlimited`],
  ...["access to attrs=userPassword by anonymous auth", "access to * by users read"],
];
const SYNCPROV = ["dbnosync", "moduleload syncprov", "overlay syncprov"];

/** Runs `slapadd -q` into a new database without indexes, and returns the configuration file. */
export async function slapadd(space: Workspace, ldif: string, more: readonly string[] = []): Promise<string> {
  const directory = space.directory();
  const config = join(directory, "slapd.conf");
  const lines = [
    ...["core", "cosine", "inetorgperson"].map((name) => `include /etc/ldap/schema/${name}.schema`),
    ...["modulepath /usr/lib/ldap", "moduleload back_mdb", "loglevel 0"],
    ...["database mdb", "maxsize 8000000000", `suffix "${SUFFIX}"`, `directory "${directory}"`],
    ...more,
  ];
  writeFileSync(config, `${lines.join("\n")}\n`);
  const program = space.launch("slapadd", ["-q", "-f", config, "-l", ldif]);
  const [code] = (await program.exited) as [number];
  check(code === 0 || program.output, true);
  return config;
}

export interface Slapd {
  /** Bound as the administrator, for whom slapd checks no access rules. */
  readonly client: Client;
  /** The keys of a sidecar's `upstream` section that connect it to this server, as an ordinary account. */
  readonly login: object;
}

export async function startSlapd(space: Workspace, ldif: string, kind: "plain" | "with syncprov"): Promise<Slapd> {
  const url = `ldap://127.0.0.1:${await freePort()}`;
  const config = await slapadd(space, ldif, [...ACCOUNTS, ...(kind === "plain" ? [] : SYNCPROV)]);
  await space.launch("slapd", ["-d", "none", "-f", config, "-h", url]).waitForOutput(/slapd starting/);
  await sleep(200);
  const client = new Client({ url });
  space.onClose(() => client.unbind());
  await client.bind(ADMIN, PASSWORD);
  await client.add(READER, { objectClass: "person", cn: "reader", sn: "reader", userPassword: PASSWORD });
  const passwordFile = join(space.directory(), "password");
  writeFileSync(passwordFile, PASSWORD);
  return { client, login: { urls: [url], bind_dn: READER, bind_password_file: passwordFile, base_dn: SUFFIX } };
}
