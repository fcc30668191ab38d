import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "ldapts";
import { check, SUFFIX } from "../people.js";
import { freePort, type Workspace } from "../workspace.js";

/** Runs `slapadd -q` into a new database without indexes, and returns the configuration file. */
export async function slapadd(space: Workspace, ldif: string): Promise<string> {
  const directory = space.directory();
  const config = join(directory, "slapd.conf");
  const lines = [
    ...["core", "cosine", "inetorgperson"].map((name) => `include /etc/ldap/schema/${name}.schema`),
    ...["modulepath /usr/lib/ldap", "moduleload back_mdb", "loglevel 0"],
    ...["database mdb", "maxsize 8000000000", `suffix "${SUFFIX}"`, `directory "${directory}"`],
  ];
  writeFileSync(config, `${lines.join("\n")}\n`);
  const program = space.launch("slapadd", ["-q", "-f", config, "-l", ldif]);
  const [code] = (await program.exited) as [number];
  check(code === 0 || program.output, true);
  return config;
}

/** Returns a connected client. */
export async function startSlapd(space: Workspace, ldif: string): Promise<Client> {
  const url = `ldap://127.0.0.1:${await freePort()}`;
  const program = space.launch("slapd", ["-d", "none", "-f", await slapadd(space, ldif), "-h", url]);
  await program.says(/slapd starting/);
  await sleep(200);
  const client = new Client({ url });
  space.onClose(() => client.unbind());
  await client.search(SUFFIX, { scope: "base" });
  return client;
}
