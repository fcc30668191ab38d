// `npm run demo`: a real OpenLDAP, a sidecar and the example web application. It takes Ada out of a group and shows her
// access end, and then leaves it all running until its input ends or it is interrupted.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";

const DEMO = "examples/demo";
const PATIENCE_MS = 30_000;

/** @type {import("node:child_process").ChildProcess[]} */
const children = [];
let output = "";

/** @type {(command: string, args: string[], variables?: Record<string, string>) => void} */
function launch(command, args, variables = {}) {
  // The user's own settings are meant for another sidecar.
  const inherited = Object.entries(process.env).filter(([name]) => !/^(DITCACHE_|GROUP_DN$|HOST$)/.test(name));
  const child = spawn(command, args, {
    env: { ...Object.fromEntries(inherited), ...variables },
    stdio: ["ignore", "ignore", "pipe"],
  });
  child.stderr.on("data", (text) => {
    output = (output + text).slice(-4000);
  });
  children.push(child);
}

/** @type {(what: string, isDone: () => boolean | Promise<boolean>) => Promise<void>} */
async function waitUntil(what, isDone) {
  for (
    const giveUpAt = Date.now() + PATIENCE_MS;
    !(await Promise.resolve(isDone()).catch(() => false));
    await sleep(2)
  ) {
    if (Date.now() > giveUpAt || children.some(({ exitCode }) => exitCode !== null))
      throw new Error(`The demo could not ${what}.\n${output}`);
  }
}

/** @type {(count: number) => Promise<number[]>} */
async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => /** @type {import("node:net").AddressInfo} */ (server.address()).port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

/** @type {(folder: string) => Promise<void>} */
async function run(folder) {
  const [ldapPort, grpcPort, httpPort, webPort] = await freePorts(4);
  const [address, statusUrl, webUrl] = [
    `127.0.0.1:${grpcPort}`,
    `http://127.0.0.1:${httpPort}`,
    `http://127.0.0.1:${webPort}`,
  ];
  const asAdmin = ["-x", "-H", `ldap://127.0.0.1:${ldapPort}`, "-D", "cn=admin,dc=example,dc=com", "-w", "demo"];

  launch("sh", [`${DEMO}/start-directory.sh`, folder, `${ldapPort}`]);
  await waitUntil("start OpenLDAP", () => spawnSync("ldapwhoami", asAdmin).status === 0);
  const config = join(folder, "ditcache.yaml");
  writeFileSync(config, readFileSync(`${DEMO}/ditcache.yaml`, "utf8").replace(":3389", `:${ldapPort}`));
  cpSync(`${DEMO}/password`, join(folder, "password"));
  launch(process.execPath, [
    "dist/cli/main.js",
    "serve",
    "--config",
    config,
    "--listen",
    address,
    "--http-listen",
    `127.0.0.1:${httpPort}`,
  ]);
  await waitUntil("start the sidecar", async () => (await fetch(`${statusUrl}/readyz`)).ok);
  launch(process.execPath, ["build/web/main.js"], { DITCACHE_ADDRESS: address, PORT: `${webPort}` });
  await waitUntil("start the wiki", async () => (await fetch(`${webUrl}/login`)).ok);
  console.log("OpenLDAP, a sidecar and a wiki are running. Only the group wiki-editors may see the wiki's page.");

  const body = new URLSearchParams({ name: "ada", password: "demo" });
  const signedIn = await fetch(`${webUrl}/login`, { method: "POST", body, redirect: "manual" });
  const headers = { cookie: signedIn.headers.get("set-cookie")?.split(";")[0] ?? "" };
  /** @type {(status: number) => Promise<void>} */
  const untilPageIs = (status) =>
    waitUntil(
      `get status ${status} for Ada`,
      async () => (await fetch(webUrl, { headers, redirect: "manual" })).status === status,
    );
  await untilPageIs(200);
  console.log(
    "\nAda signs in, and sees the page. She is in admins, which is in technical-staff, which is in wiki-editors.",
  );

  let isMember = true;
  async function toggle() {
    isMember = !isMember;
    const changed = spawnSync("ldapmodify", [...asAdmin, "-f", `${DEMO}/${isMember ? "restore" : "remove"}-ada.ldif`]);
    if (changed.status !== 0) throw new Error(`ldapmodify failed: ${changed.stderr}`);
    const changedAt = performance.now();
    await untilPageIs(isMember ? 200 : 403);
    const [change, effect] = isMember ? ["puts her back", "is back"] : ["takes her out of admins", "has ended"];
    console.log(`ldapmodify ${change}. ${Math.ceil(performance.now() - changedAt)} ms later, her access ${effect}.`);
  }
  await toggle();
  await toggle();

  console.log(`
Try it yourself:
  The wiki         http://localhost:${webPort}/  (sign in as ada, with the password demo)
  The status page  ${statusUrl}/
  The command line npx ditcache user ada --address ${address}

Press Enter to take Ada out of admins or to put her back, and Ctrl-C to stop.`);
  for await (const _ of createInterface({ input: process.stdin })) await toggle();
}

if (!existsSync("/etc/ldap/schema/core.schema") || spawnSync("ldapmodify", ["-VV"]).error) {
  console.error(
    `The demo needs Debian's slapd and ldap-utils. With Docker instead, run:\n  docker compose -f ${DEMO}/compose.yaml up`,
  );
  process.exit(1);
}
const folder = mkdtempSync(join(tmpdir(), "ditcache-demo-"));
const interrupted = Promise.race(["SIGINT", "SIGTERM", "SIGHUP"].map((signal) => once(process, signal)));
await Promise.race([run(folder), interrupted]).catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
const running = children.filter((child) => child.exitCode === null && child.signalCode === null);
await Promise.all(running.map((child) => child.kill() && once(child, "exit")));
rmSync(folder, { recursive: true, force: true });
process.exit();
