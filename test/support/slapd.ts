import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { makeCertificates } from "./certificates.js";
import { prepareServer, READER, run, SUFFIX, withSuffix } from "./directory-server.js";
import { freePort } from "./ports.js";

export { SUFFIX };

/** What the reader may see at a usual site. A test's own `access` rules come before the last of them. */
const accessRules = (own: string[]) => [
  'access to dn.base="" by * read',
  'access to dn.base="cn=Subschema" by * read',
  `access to dn.base="${READER}" by anonymous auth by self read`,
  ...own,
  "access to attrs=userPassword by self write by anonymous auth",
  "access to * by users read",
];

/**
 * Debian's slapd with memberof and refint. `bindDn` is an ordinary account, and `search` gives what that account sees.
 *
 * `tls` adds StartTLS on `url`, and `ldapsUrl`. `sessionLog` lets a catch-up list the deletes. `access`, `global` and
 * `database` are lines of slapd.conf, and `overlays` replaces memberof and refint. `below` is the suffix of a second
 * database, and `urls` are further listeners. `syncprovLines` configure that overlay.
 */
export async function startSlapd({
  ldif = "",
  tls = false,
  sizeLimit = 0,
  syncprov = true,
  sessionLog = false,
  access = [],
  global = [],
  database = [],
  overlays = ["overlay memberof", "overlay refint", "refint_attributes member uniqueMember memberOf"],
  below = undefined,
  urls = [],
  syncprovLines = [],
} = {}) {
  const admin = `cn=admin,${SUFFIX}`;
  const ldapsUrl = tls ? `ldaps://127.0.0.1:${await freePort()}` : undefined;
  const certificates = tls ? makeCertificates() : undefined;
  const server = await prepareServer(admin, () => {
    return ["slapd", ["-d", "none", "-f", config, "-h", [server.url, ldapsUrl, ...urls].filter(Boolean).join(" ")]];
  });
  const config = join(server.directory, "slapd.conf");
  const [data, dataBelow] = ["data", "below"].map((name) => join(server.directory, name));
  mkdirSync(dataBelow);
  const mdb = (suffix, folder) => [
    ...["database mdb", "maxsize 4000000000", "dbnosync", `suffix "${suffix}"`, `directory "${folder}"`],
    ...[`rootdn "${admin}"`, "index objectClass,uid,member,entryCSN,entryUUID eq"],
  ];
  const lines = [
    ...["core", "cosine", "inetorgperson", "nis", "dyngroup"].map((name) => `include /etc/ldap/schema/${name}.schema`),
    "modulepath /usr/lib/ldap",
    ...["back_mdb", ...(syncprov ? ["syncprov"] : [])].map((name) => `moduleload ${name}`),
    ...overlays.filter((line) => line.startsWith("overlay ")).map((line) => line.replace("overlay", "moduleload")),
    ...(tls ? [`TLSCertificateFile ${certificates.certFile}`, `TLSCertificateKeyFile ${certificates.keyFile}`] : []),
    ...["loglevel 0", `sizelimit ${sizeLimit || "unlimited"}`, ...global, ...accessRules(access)],
    ...(below ? mdb(below, dataBelow) : []),
    ...[...mdb(SUFFIX, data), `rootpw ${server.password}`, ...database],
    ...(syncprov ? ["overlay syncprov", ...(sessionLog ? ["syncprov-sessionlog 1000"] : []), ...syncprovLines] : []),
    ...overlays,
  ];
  writeFileSync(config, `${lines.join("\n")}\n`);

  /** With the server stopped, replaces all its entries. */
  async function restore(entries: string) {
    rmSync(data, { recursive: true, force: true });
    mkdirSync(data);
    await run("slapadd", ["-q", "-w", "-f", config, "-b", SUFFIX], entries);
  }
  const backUp = async () => (await run("slapcat", ["-f", config, "-b", SUFFIX])).toString();

  // slapadd passes the overlays by, so groups are added to the running server, for their members' memberOf.
  const records = withSuffix(ldif).split(/\n{2,}/);
  records.push(server.readerLdif);
  const isGroup = (record) => /^member:/im.test(record);
  await restore(`${records.filter((record) => !isGroup(record)).join("\n\n")}\n`);
  await server.start();
  await server.change(`${records.filter(isGroup).join("\n\n")}\n`);
  return { ...server, ldapsUrl, caFile: certificates?.caFile, backUp, restore };
}
