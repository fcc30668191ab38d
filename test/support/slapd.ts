import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { makeCertificates } from "./certificates.js";
import { prepareServer, run, SUFFIX, withSuffix } from "./directory-server.js";
import { freePort } from "./ports.js";

export { SUFFIX };

/**
 * Debian's slapd with memberof and refint. `tls` adds StartTLS on `url`, and `ldapsUrl`. `sizeLimit` does not bind the
 * administrator, so with it `bindDn` is cn=reader, an entry of its own. `sessionLog` lets a catch-up list the deletes.
 */
export async function startSlapd({ ldif = "", tls = false, sizeLimit = 0, syncprov = true, sessionLog = false } = {}) {
  const admin = `cn=admin,${SUFFIX}`;
  const reader = `cn=reader,${SUFFIX}`;
  const ldapsUrl = tls ? `ldaps://127.0.0.1:${await freePort()}` : undefined;
  const certificates = tls ? makeCertificates() : undefined;
  const server = await prepareServer(admin, () => {
    return ["slapd", ["-d", "none", "-f", config, "-h", [server.url, ldapsUrl ?? ""].join(" ").trim()]];
  });
  const config = join(server.directory, "slapd.conf");
  const data = join(server.directory, "data");
  const lines = [
    ...["core", "cosine", "inetorgperson", "nis"].map((name) => `include /etc/ldap/schema/${name}.schema`),
    "modulepath /usr/lib/ldap",
    ...["back_mdb", ...(syncprov ? ["syncprov"] : []), "memberof", "refint"].map((name) => `moduleload ${name}`),
    ...(tls ? [`TLSCertificateFile ${certificates.certFile}`, `TLSCertificateKeyFile ${certificates.keyFile}`] : []),
    ...["loglevel 0", `sizelimit ${sizeLimit || "unlimited"}`],
    ...["database mdb", "maxsize 4000000000", "dbnosync", `suffix "${SUFFIX}"`, `directory "${data}"`],
    ...[`rootdn "${admin}"`, `rootpw ${server.password}`, "index objectClass,uid,member,entryCSN,entryUUID eq"],
    ...(syncprov ? ["overlay syncprov", ...(sessionLog ? ["syncprov-sessionlog 1000"] : [])] : []),
    ...["overlay memberof", "overlay refint", "refint_attributes member uniqueMember memberOf"],
  ];
  writeFileSync(config, `${lines.join("\n")}\n`);

  /** With the server stopped, replaces all its entries. */
  async function restore(entries: string) {
    rmSync(data, { recursive: true, force: true });
    mkdirSync(data);
    await run("slapadd", ["-q", "-w", "-f", config], entries);
  }
  const backUp = async () => (await run("slapcat", ["-f", config])).toString();

  // slapadd passes the overlays by, so groups are added to the running server, for their members' memberOf.
  const records = withSuffix(ldif).split(/\n{2,}/);
  if (sizeLimit)
    records.push(`dn: ${reader}\nobjectClass: person\ncn: reader\nsn: r\nuserPassword: ${server.password}`);
  const isGroup = (record) => /^member:/im.test(record);
  await restore(`${records.filter((record) => !isGroup(record)).join("\n\n")}\n`);
  await server.start();
  await server.change(`${records.filter(isGroup).join("\n\n")}\n`);
  return { ...server, bindDn: sizeLimit ? reader : admin, ldapsUrl, caFile: certificates?.caFile, backUp, restore };
}
