import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { openPage } from "../support/browser.js";
import { eventually, tempDir } from "../support/sidecar.js";

test("the demo shows access end, lets a visitor try it, and leaves nothing behind", { timeout: 120_000 }, async () => {
  const TMPDIR = tempDir();
  const demo = spawn("npm", ["run", "--silent", "demo"], {
    env: { ...process.env, TMPDIR },
    stdio: ["pipe", "pipe", "inherit"],
  });
  onTestFinished(() => void demo.stdin.end());
  let output = "";
  demo.stdout.on("data", (text) => (output += text));
  await eventually(() => expect(output).toContain("Press Enter"), 90_000);
  expect(output).toMatch(/\d+ ms later, her access has ended\.\n.*her access is back/);

  const wiki = /http:\/\/localhost:\d+\//.exec(output)[0].replace("localhost", "127.0.0.1");
  const { page } = await openPage(wiki);
  await page.locator("[name=name]").fill("ada");
  await page.locator("[name=password]").fill("demo");
  await page.getByRole("button").click();
  await page.getByText("Welcome, Ada Lovelace.").waitFor();
  demo.stdin.write("\n");
  await eventually(async () => expect((await page.reload()).status()).toBe(403));

  demo.stdin.end();
  expect((await once(demo, "exit"))[0]).toBe(0);
  expect(readdirSync(TMPDIR).filter((name) => name.startsWith("ditcache"))).toEqual([]);
  await expect(fetch(wiki)).rejects.toThrow();
});

test("docker-compose accepts the demo's file, whose paths, stage and ports exist", () => {
  const json = execFileSync("docker-compose", ["-f", "examples/demo/compose.yaml", "config", "--format", "json"], {
    encoding: "utf8",
  });
  const { directory, ditcache, web } = JSON.parse(json).services;
  const onHost = ({ volumes: [{ source, target }] }, path) => join(source, relative(target, path));
  expect(existsSync(onHost(directory, directory.command[1]))).toBe(true);
  expect(readFileSync(onHost(ditcache, ditcache.command[2]), "utf8")).toContain(`127.0.0.1:${directory.command[3]}`);
  expect(existsSync(onHost(web, "/opt/ditcache/examples/web/tsconfig.json"))).toBe(true);
  expect(readFileSync(join(web.build.context, "Dockerfile"), "utf8")).toContain(
    ` AS ${web.build.target}\nWORKDIR /opt/ditcache\n`,
  );
  expect(directory.ports.map(({ host_ip, target }) => `${host_ip}:${target}`)).toEqual([
    "127.0.0.1:8080",
    "127.0.0.1:9464",
  ]);
});
