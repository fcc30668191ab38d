// What the tests do alike with every real directory server. It needs Debian's ldap-utils.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { env, ldapsearch, run } from "./ldap-tools.js";
import { freePort } from "./ports.js";

export const SUFFIX = "dc=example,dc=com";
/** The ordinary account with which tests read. Only changes are made as the administrator. */
export const READER = `cn=reader,${SUFFIX}`;

export { run };

/** Puts the suffix's own entry first, unless it is there. */
export function withSuffix(ldif: string) {
  return ldif.includes(`dn: ${SUFFIX}\n`) ? ldif : `dn: ${SUFFIX}\nobjectClass: domain\ndc: example\n\n${ldif}`;
}

/** A server that is not started yet. `command` gives its program and arguments, which must keep it in the foreground. */
export async function prepareServer(adminDn: string, command: () => [string, string[]]) {
  const directory = mkdtempSync(join(tmpdir(), "ditcache-directory-"));
  const port = await freePort();
  const url = `ldap://127.0.0.1:${port}`;
  const password = "test-password";
  const passwordFile = join(directory, "password");
  writeFileSync(passwordFile, `${password}\n`);
  const [asAdmin, asReader] = [adminDn, READER].map((dn) => ["-x", "-H", url, "-D", dn, "-w", password]);
  let child: ReturnType<typeof spawn> | undefined;
  const isRunning = () => child?.pid !== undefined && child.exitCode === null && child.signalCode === null;

  const server = {
    ...{ url, port, adminDn, bindDn: READER, password, passwordFile, directory },
    /** The keys of a sidecar's `upstream` section that connect it to this server as the ordinary account. */
    login: { urls: [url], bind_dn: READER, bind_password_file: passwordFile },
    readerLdif: `dn: ${READER}\nobjectClass: person\ncn: reader\nsn: reader\nuserPassword: ${password}\n`,
    /** Records without a changetype are added. */
    async change(ldif: string) {
      await run("ldapmodify", ["-a", ...asAdmin], ldif);
    },
    async search(base: string, filter = "(objectClass=*)", attributes: string[] = [], scope = "sub") {
      return ldapsearch([...asReader, "-s", scope, "-b", base, filter, ...attributes]);
    },
    async start() {
      let output = "";
      child = spawn(...command(), { env, stdio: ["ignore", "ignore", "pipe"] });
      child.stderr.on("data", (text) => {
        output = (output + text).slice(-4000);
      });
      await once(child, "spawn");
      await vi.waitFor(() => isRunning() && run("ldapwhoami", asAdmin), { timeout: 45_000, interval: 25 });
      if (!isRunning()) throw new Error(`the directory server did not start: ${output}`);
    },
    async stop(signal: NodeJS.Signals = "SIGTERM") {
      if (!isRunning()) return;
      child.kill(signal);
      await once(child, "exit");
    },
  };
  onTestFinished(async () => {
    await server.stop("SIGKILL");
    rmSync(directory, { recursive: true, force: true });
  });
  return server;
}
