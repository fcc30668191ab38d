// Runs the recipes of docs/account.md as they are written.
import { readFileSync, writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { start389ds } from "../support/389ds.js";
import { clientAt } from "../support/client.js";
import { ldapsearch, run } from "../support/ldap-tools.js";
import { DELETED_OBJECTS, DOMAIN, SAMBA_START_TIMEOUT_MS, startSamba } from "../support/samba.js";
import { eventually, range, startSidecar, tempFile } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const PASSWORD = "Choose-a-passw0rd";
const ACCOUNT = `cn=ditcache,${SUFFIX}`;
const PEOPLE = range(30)
  .map((i) => `dn: cn=${i},${SUFFIX}\nobjectClass: person\ncn: ${i}\nsn: old\nuserPassword: secret\n`)
  .join("\n");

function blocksUnder(heading: string): string[] {
  const sections = readFileSync("docs/account.md", "utf8").split(/^#+ /m);
  const section = sections.find((each) => each.startsWith(`${heading}\n`));
  return [...section.matchAll(/^```\w+\n(.*?)^```$/gms)].map(([, code]) => code);
}

async function mirrorAs(server, account) {
  const login = { urls: [server.url], bind_dn: account, bind_password_file: tempFile("password", PASSWORD) };
  const sidecar = await startSidecar({ config: { upstream: { ...login, base_dn: SUFFIX, mode: "mirror" } } });
  const client = clientAt(sidecar.address);
  const health = async (name) => (await client.admin.getStats()).components.find(({ component }) => component === name);
  return { client, health };
}

/** The server's size limit is below the number of people, and no other rule lets the account read. */
async function expectWorkingAccount(server) {
  const { client, health } = await mirrorAs(server, ACCOUNT);
  await eventually(async () => expect((await health("mirror")).summary).toBe("whole"));
  expect(await client.search(SUFFIX, { filter: "(sn=old)" }).toArray()).toHaveLength(30);
  await server.change(`dn: cn=0,${SUFFIX}\nchangetype: modify\nreplace: sn\nsn: new\n`);
  await eventually(async () => expect(await client.search(SUFFIX, { filter: "(sn=new)" }).toArray()).toHaveLength(1));
  const login = ["-x", "-H", server.url, "-D", ACCOUNT, "-w", PASSWORD];
  const entries = await ldapsearch([...login, "-b", SUFFIX, "(sn=old)", "userPassword"]);
  expect(entries.map(({ attributes }) => attributes)).toEqual(range(29).map(() => []));
}

test("OpenLDAP", async () => {
  const [account, rules, overlay] = blocksUnder("OpenLDAP");
  const database = [rules, "access to * by * none", overlay];
  const settings = { syncprov: false, overlays: [], global: ["moduleload syncprov"], sizeLimit: 10 };
  const server = await startSlapd({ ldif: PEOPLE, database, ...settings });
  await server.change(account);
  await expectWorkingAccount(server);
});

test("389 Directory Server", async () => {
  const server = await start389ds({ ldif: PEOPLE });
  await server.change(`dn: ${SUFFIX}\nchangetype: modify\ndelete: aci\n`);
  await server.change("dn: cn=config\nchangetype: modify\nreplace: nsslapd-sizelimit\nnsslapd-sizelimit: 10\n");
  await server.change(blocksUnder("389 Directory Server")[0]);
  await expectWorkingAccount(server);
});

test(
  "Samba, which by default also demands TLS",
  async () => {
    const samba = await startSamba();
    onTestFinished(() => samba.close());
    await run("env", [`SMB_CONF_PATH=${samba.configFile}`, "sh", "-e", "-c", blocksUnder("Samba")[0]]);
    const account = `CN=ditcache,CN=Users,${DOMAIN}`;
    const readContainer = (dn, password) => {
      const login = ["-x", "-H", samba.url, "-D", dn, "-w", password];
      return ldapsearch([...login, "-E", "1.2.840.113556.1.4.417", "-s", "base", "-b", DELETED_OBJECTS, "cn"]);
    };
    expect((await readContainer(account, PASSWORD))[0].attributes).toHaveLength(1);
    expect((await readContainer(samba.bindDn, samba.password))[0].attributes).toHaveLength(0);
    const { health } = await mirrorAs(samba, account);
    await eventually(async () => expect((await health("mirror")).summary).toBe("whole"));

    await samba.stop();
    writeFileSync(samba.configFile, readFileSync(samba.configFile, "utf8").replace(/.*require strong auth.*/, ""));
    await samba.start();
    const refused = await mirrorAs(samba, account);
    const { cause, advice } = await refused.health("directory");
    expect(`${cause}; ${advice}`).toMatch(/strongerAuthRequired.*no password over plain LDAP/);
  },
  SAMBA_START_TIMEOUT_MS,
);
