// Debian's Samba as an Active Directory domain controller. It needs root, and does not need vitest.
import { type ChildProcess, spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import type { Entry } from "../../src/ldap/entry.js";
import { env, ldapsearch, run } from "./ldap-tools.js";
import { addUser, DOMAIN, PASSWORD } from "./samba-records.js";

export * from "./samba-records.js";

export const ADMINISTRATOR = `CN=Administrator,CN=Users,${DOMAIN}`;
/** The ordinary account with which tests read. It may not see deletions. */
export const READER = `CN=reader,CN=Users,${DOMAIN}`;
export const DELETED_OBJECTS = `CN=Deleted Objects,${DOMAIN}`;
/** For `beforeAll`. Provisioning takes up to 20 s on an idle machine. */
export const SAMBA_START_TIMEOUT_MS = 240_000;

const START_TIMEOUT_MS = 60_000;
/** Ends a controller whose test run was killed. */
const MAX_RUNTIME_SECONDS = 3600;
/** The settings whose defaults are folders that all controllers on a machine would share. */
const FOLDER_SETTINGS = [
  ...["binddns dir", "ncalrpc dir", "private dir"],
  ...["cache", "lock", "ntp signd socket", "pid", "state", "winbindd socket"].map((name) => `${name} directory`),
];
/** Only SYSTEM may change the rights on CN=Deleted Objects, so this writes to the database itself. */
const GRANT_LIST_AND_READ = `
import sys
from samba import auth, param, samdb, sd_utils
config, container, sid = sys.argv[1:]
settings = param.LoadParm()
settings.load(config)
database = samdb.SamDB(lp=settings, session_info=auth.system_session())
rights = sd_utils.SDUtils(database)
shown = ["show_deleted:1"]
sddl = rights.get_sd_as_sddl(container, shown).split("S:")[0]
rights.modify_sd_on_dn(container, sddl + "(A;;LCRP;;;%s)" % sid, shown)
`;

export interface Samba {
  readonly url: string;
  readonly bindDn: string;
  readonly password: string;
  readonly passwordFile: string;
  readonly configFile: string;
  /** The keys of a sidecar's `upstream` section that connect it to this server as the ordinary account. */
  readonly login: { urls: string[]; bind_dn: string; bind_password_file: string };
  /** Of the running server. */
  readonly pid: number | undefined;
  /** Applies LDIF records as the administrator. Those without a changetype are added. */
  change(...records: (string | string[])[]): Promise<void>;
  /** What the ordinary account sees, or the account `as`. Referrals are not followed. */
  search(base: string, filter?: string, attributes?: string[], scope?: string, as?: string): Promise<Entry[]>;
  /** An entry's objectGUID and objectSid as text. Only an account or a group has a SID. */
  identifiersOf(dn: string): Promise<{ guid: string; sid: string | undefined }>;
  /** Lets an account list and read CN=Deleted Objects, and so see deletions. */
  grantDeletedObjects(accountDn: string): Promise<void>;
  start(): Promise<void>;
  stop(signal?: NodeJS.Signals): Promise<void>;
  /** Stops it and removes its files. */
  close(): Promise<void>;
}

/**
 * Provisions a new domain and starts its controller, which serves only LDAP. Share one among the tests of a file, and
 * call `close` after them. `settings` are further lines for the global section of smb.conf.
 */
export async function startSamba({ settings = [] as string[] } = {}): Promise<Samba> {
  const directory = mkdtempSync(join(tmpdir(), "ditcache-samba-"));
  // Samba always listens on port 389, so each controller takes a loopback address of its own.
  const address = `127.${randomInt(1, 255)}.${randomInt(256)}.${randomInt(1, 255)}`;
  const url = `ldap://${address}`;
  const configFile = writeConfig(directory, address, settings);
  const passwordFile = join(directory, "password");
  writeFileSync(passwordFile, `${PASSWORD}\n`);
  const bindAs = (dn: string): string[] => ["-x", "-H", url, "-D", dn, "-w", PASSWORD];
  let child: ChildProcess | undefined;
  const isRunning = (): boolean => child?.pid !== undefined && child.exitCode === null && child.signalCode === null;

  const samba: Samba = {
    ...{ url, bindDn: READER, password: PASSWORD, passwordFile, configFile },
    login: { urls: [url], bind_dn: READER, bind_password_file: passwordFile },
    get pid() {
      return child?.pid;
    },
    async change(...records) {
      await run("ldapmodify", ["-a", ...bindAs(ADMINISTRATOR)], records.flat().join("\n"));
    },
    search(base, filter = "(objectClass=*)", attributes = [], scope = "sub", as = READER) {
      return ldapsearch([...bindAs(as), "-s", scope, "-b", base, filter, ...attributes]);
    },
    async identifiersOf(dn) {
      const [entry] = await samba.search(dn, undefined, ["objectGUID", "objectSid"], "base", ADMINISTRATOR);
      const bytesOf = (wanted: string): Buffer | undefined =>
        entry?.attributes.find(({ name }) => name.toLowerCase() === wanted)?.binaryValues[0];
      const [guid, sid] = [bytesOf("objectguid"), bytesOf("objectsid")];
      if (guid === undefined) throw new Error(`there is no entry ${dn}`);
      return { guid: guidText(guid), sid: sid && sidText(sid) };
    },
    async grantDeletedObjects(accountDn) {
      const { sid = "" } = await samba.identifiersOf(accountDn);
      await run("/usr/bin/python3", ["-c", GRANT_LIST_AND_READ, configFile, DELETED_OBJECTS, sid]);
    },
    async start() {
      let output = "";
      const args = ["-i", "-M", "single", `--maximum-runtime=${MAX_RUNTIME_SECONDS}`, "-s", configFile];
      // In this mode Samba exits when its standard input closes, so it does not outlive this process.
      child = spawn("samba", args, { env });
      for (const stream of [child.stdout, child.stderr]) {
        stream?.on("data", (text) => {
          output = (output + text).slice(-4000);
        });
      }
      await once(child, "spawn");
      for (const deadline = Date.now() + START_TIMEOUT_MS; isRunning() && Date.now() < deadline; await sleep(100)) {
        const found = await ldapsearch(["-x", "-H", url, "-s", "base", "-b", "", "1.1"]).catch(() => []);
        if (found.length > 0) return;
      }
      throw new Error(`Samba did not start: ${output}`);
    },
    async stop(signal = "SIGTERM") {
      if (child === undefined || !isRunning()) return;
      child.kill(signal);
      await once(child, "exit");
    },
    async close() {
      await samba.stop("SIGKILL");
      rmSync(directory, { recursive: true, force: true });
    },
  };

  try {
    await run("samba-tool", [
      ...["domain", "provision", "--configfile", configFile, "--realm", "EXAMPLE.COM", "--domain", "EXAMPLE"],
      ...["--host-name", "dc", "--host-ip", address, "--dns-backend", "NONE", "--adminpass", PASSWORD],
    ]);
    await samba.start();
    await samba.change(addUser(READER, "reader"));
  } catch (error) {
    await samba.close();
    throw error;
  }
  return samba;
}

function writeConfig(directory: string, address: string, settings: string[]): string {
  const folders = FOLDER_SETTINGS.map((setting, index) => {
    // The names are short because the path of a Unix socket is limited to about 100 bytes.
    const folder = join(directory, String(index));
    mkdirSync(folder, { mode: setting === "ncalrpc dir" ? 0o755 : 0o750 });
    return `${setting} = ${folder}`;
  });
  const lines = [
    ...["[global]", "realm = EXAMPLE.COM", "workgroup = EXAMPLE", "netbios name = DC"],
    ...["server role = active directory domain controller", "server services = ldap", "disable netbios = yes"],
    ...["bind interfaces only = yes", `interfaces = ${address}/8`, `log file = ${join(directory, "log")}`],
    ...["tls enabled = no", "ldap server require strong auth = no", ...folders, ...settings],
    ...["sysvol", "netlogon"].flatMap((share) => [`[${share}]`, `path = ${join(directory, share)}`]),
  ];
  const file = join(directory, "smb.conf");
  writeFileSync(file, `${lines.join("\n")}\n`);
  return file;
}

/** The first three groups are stored with their lowest byte first. */
function guidText(bytes: Buffer): string {
  const group = (start: number, end: number): Buffer => Buffer.from(bytes.subarray(start, end));
  const groups = [group(0, 4).reverse(), group(4, 6).reverse(), group(6, 8).reverse(), group(8, 10), group(10, 16)];
  return groups.map((each) => each.toString("hex")).join("-");
}

function sidText(bytes: Buffer): string {
  const parts = Array.from({ length: bytes.readUInt8(1) }, (_, index) => bytes.readUInt32LE(8 + 4 * index));
  return ["S", 1, bytes.readUIntBE(2, 6), ...parts].join("-");
}
