import { mkdirSync, renameSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { eventually, startSidecar, tempDir, tempFile } from "../support/sidecar.js";

const withLevel = (name: string) => `cache: { levels: [{ name: ${name} }] }\n`;
const expectLevel = (s, name: string) =>
  eventually(async () => expect((await s.cache.GetEntry({ dn: "o=t" })).cached.level).toBe(name));

test("a changed file is applied, and a bad or empty one is logged and ignored", async () => {
  const file = tempFile("config.yaml", withLevel("first"));
  const s = await startSidecar({ args: ["--config", file] });
  await s.put("o=t");
  for (const [content, cause] of [
    ["cache: { levles: [] }", /levles/],
    ["", /empty/],
  ]) {
    writeFileSync(file, content);
    await eventually(() =>
      expect(s.logs().at(-1)).toMatchObject({ level: "error", cause: expect.stringMatching(cause) }),
    );
    await expectLevel(s, "first");
  }
  writeFileSync(file, withLevel("second"));
  await expectLevel(s, "second");
});

test("the symlink swap of a ConfigMap is noticed", async () => {
  const mount = tempDir();
  function publish(name: string) {
    mkdirSync(join(mount, name));
    writeFileSync(join(mount, name, "config.yaml"), withLevel(name));
    symlinkSync(name, join(mount, "..data_tmp"));
    renameSync(join(mount, "..data_tmp"), join(mount, "..data"));
  }
  publish("one");
  symlinkSync("..data/config.yaml", join(mount, "config.yaml"));
  const s = await startSidecar({ args: ["--config", join(mount, "config.yaml")] });
  await s.put("o=t");
  publish("two");
  await expectLevel(s, "two");
});

test("SIGHUP puts the file back in force, and does no harm without one", async () => {
  const s = await startSidecar({ levels: [{ name: "file" }] });
  await s.put("o=t");
  await s.admin.ApplyConfig({ config: { levels: [{ name: "call" }] } });
  s.child.kill("SIGHUP");
  await expectLevel(s, "file");

  const bare = await startSidecar();
  bare.child.kill("SIGHUP");
  await eventually(() => expect(bare.logs().at(-1).msg).toMatch(/no configuration file/));
  expect(await bare.stop()).toBe(0);
});
