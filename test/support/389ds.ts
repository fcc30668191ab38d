import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import { prepareServer, SUFFIX, withSuffix } from "./directory-server.js";

const FOLDERS = ["bak", "cert", "config", "db", "inst", "ldif", "lock", "log", "run", "schema", "tmp"];
const PLUGINS = ["MemberOf Plugin", "referential integrity postoperation"];
const SYNC_PLUGINS = ["Retro Changelog Plugin", "Content Synchronization"];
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
 */
export async function start389ds({ ldif = "", sync = false } = {}) {
  const server = await prepareServer("cn=Directory Manager", () => {
    return ["ns-slapd", ["-D", folder("config"), "-i", join(folder("run"), "pid"), "-d", "0"]];
  });
  const folder = (name) => join(server.directory, name);
  for (const name of FOLDERS) mkdirSync(folder(name));
  for (const name of ["certmap.conf", "slapd-collations.conf"]) {
    copyFileSync(join("/etc/dirsrv/config", name), join(folder("config"), name));
  }
  const values = {
    ...Object.fromEntries(FOLDERS.map((name) => [`${name}_dir`, folder(name)])),
    ...{ db_home_dir: folder("db"), db_lib: "bdb", fqdn: "localhost", ds_suffix: SUFFIX },
    ...{ ds_port: server.port, ds_user: userInfo().username, rootdn: server.bindDn, ds_passwd: server.password },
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
  await server.change(`${BACKEND}\n${withSuffix(ldif)}`);
  return server;
}
