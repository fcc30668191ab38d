import { createHash } from "node:crypto";
import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { prepareServer, SUFFIX, withSuffix } from "./directory-server.js";

const FOLDERS = ["bak", "cert", "config", "db", "inst", "ldif", "lock", "log", "run", "tmp"];
/** Any debug level keeps it in the foreground. */
const ERRORS_ONLY = "16384";
const PLUGINS = ["MemberOf Plugin", "referential integrity postoperation"];
const SYNC_PLUGINS = ["Retro Changelog Plugin", "Content Synchronization"];
/**
 * As at a usual site, whoever has bound may read all but passwords and the rules themselves. The server's stock ACIs
 * open the root DSE, cn=schema and the sync control.
 */
const USERS_MAY_READ =
  '(targetattr!="userPassword || aci")(version 3.0; acl "users"; allow (read, search, compare) userdn="ldap:///all";)';
const BACKEND = `dn: cn=userRoot,cn=ldbm database,cn=plugins,cn=config
objectClass: extensibleObject
objectClass: nsBackendInstance
cn: userRoot
nsslapd-suffix: ${SUFFIX}

dn: cn="${SUFFIX}",cn=mapping tree,cn=config
objectClass: extensibleObject
objectClass: nsMappingTree
cn: ${SUFFIX}
nsslapd-state: backend
nsslapd-backend: userRoot
`;

/**
 * Debian's 389 Directory Server with its memberOf and referential integrity plugins. It offers persistent search, and
 * with `sync` content synchronization too. It is set up from the package's template, since dscreate writes to /etc.
 *
 * `bindDn` is an ordinary account, and `search` gives what that account sees. `access` are further ACIs for the suffix.
 */
export async function start389ds({ ldif = "", sync = false, access = [] } = {}) {
  const server = await prepareServer("cn=Directory Manager", () => {
    return ["ns-slapd", ["-D", folder("config"), "-i", join(folder("run"), "pid"), "-d", ERRORS_ONLY]];
  });
  const folder = (name) => join(server.directory, name);
  for (const name of FOLDERS) mkdirSync(folder(name));
  mkdirSync(folder("config/schema"));
  for (const name of ["certmap.conf", "slapd-collations.conf"]) {
    copyFileSync(join("/etc/dirsrv/config", name), join(folder("config"), name));
  }
  copyFileSync("/etc/dirsrv/schema/99user.ldif", folder("config/schema/99user.ldif"));
  const hashed = `{SHA256}${createHash("sha256").update(server.password).digest("base64")}`;
  const values = {
    ...Object.fromEntries(FOLDERS.map((name) => [`${name}_dir`, folder(name)])),
    ...{
      schema_dir: folder("config/schema"),
      db_home_dir: folder("db"),
      db_lib: "bdb",
      fqdn: "localhost",
      ds_suffix: SUFFIX,
    },
    ...{ ds_port: server.port, ds_user: userInfo().username, rootdn: server.adminDn, ds_passwd: hashed },
    ...{ ldapi: join(folder("run"), "socket"), ldapi_enabled: "off", ldapi_autobind: "off" },
  };
  const plugins = [...PLUGINS, ...(sync ? SYNC_PLUGINS : [])];
  const config = readFileSync("/usr/share/dirsrv/data/template-dse.ldif", "utf8")
    .replace(/%([a-z_]+)%/g, (_, name) => values[name])
    .replace("nsslapd-port:", "nsslapd-listenhost: 127.0.0.1\nnsslapd-port:")
    .replace("cn: Retro Changelog Plugin\n", "$&nsslapd-attribute: nsuniqueid:targetUniqueId\n")
    .split("\n\n")
    .map((record) => {
      const isWanted = plugins.some((name) => record.includes(`dn: cn=${name},`));
      return isWanted ? record.replace("pluginenabled: off", "pluginenabled: on") : record;
    });
  writeFileSync(join(folder("config"), "dse.ldif"), config.join("\n\n"));
  await server.start();
  const acis = [USERS_MAY_READ, ...access].map((aci) => `aci: ${aci}\n`).join("");
  const grant = `dn: ${SUFFIX}\nchangetype: modify\nadd: aci\n${acis}`;
  await server.change([BACKEND, withSuffix(ldif), server.readerLdif, grant].join("\n"));
  return server;
}
