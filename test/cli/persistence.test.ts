import { randomBytes } from "node:crypto";
import { readdirSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ANY_PORTS, range, runToEnd, startSidecar, tempDir, tempFile } from "../support/sidecar.js";

const levels = [{ name: "d", type: "disk", persistent: true }];
const inDataDir = () => ({ levels, args: ["--data-dir", tempDir()] });

test("every change that was answered survives kill -9 in the middle of others", async () => {
  const options = inDataDir();
  /** For each DN: the last answered state, and any that was sent after it. */
  const allowed = range(8).map(() => [undefined]);
  for (const round of range(4)) {
    const s = await startSidecar(options);
    for (const [i, states] of allowed.entries()) expect(states).toContain(await s.read(`cn=${i},o=t`));
    let answers = 0;
    async function write(i: number) {
      for (const step of range(10_000)) {
        const state = (step + i) % 3 === 0 ? undefined : `${round}.${step}`;
        allowed[i].push(state);
        await (state ? s.put(`cn=${i},o=t`, { description: state }) : s.cache.ClearSubtree({ baseDn: `cn=${i},o=t` }));
        allowed[i] = [state];
        if (++answers === 100 + 37 * round) s.child.kill("SIGKILL");
      }
    }
    await Promise.allSettled(range(8).map(write));
    await s.exited;
    expect(s.logs().filter(({ level }) => level !== "info")).toEqual([]);
  }
});

test("the files are for their owner only, while a Unix socket keeps its usual mode", async () => {
  const [dataDir, socket] = [tempDir(), join(tempDir(), "s")];
  await (await startSidecar({ levels, args: ["--data-dir", dataDir, "--listen", `unix:${socket}`] })).put("o=t");
  const files = readdirSync(dataDir, { recursive: true });
  expect(files).toContain(join("d", "ditcache-1", "SEAL"));
  expect(files.filter((file) => statSync(join(dataDir, file)).mode & 0o077)).toEqual([]);
  expect(statSync(socket).mode & 0o777).toBe(0o777 & ~process.umask());
});

test("a second process on the same directory gets one clear line, and harms nothing", async () => {
  const options = inDataDir();
  const first = await startSidecar(options);
  await first.put("o=t");
  expect(await runToEnd(["serve", ...ANY_PORTS, ...options.args])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^ditcache: the data directory .* is in use by another ditcache\n$/),
  });
  await first.stop();
  expect(await (await startSidecar(options)).read("o=t")).toBe("x");
});

test("a disk level without a data directory ends the start", async () => {
  await expect(startSidecar({ levels })).rejects.toThrow(
    /exited with 2: ditcache: the disk level "d" needs --data-dir/,
  );
});

test("a disk that takes no more costs the entries, and never brings back a removed one", async () => {
  const options = inDataDir();
  const s = await startSidecar({ ...options, maxFileBlocks: 400 });
  await s.put("o=removed");
  await s.fill(200, () => randomBytes(3000).toString("base64"));
  await s.cache.RemoveEntry({ dn: "o=removed" });
  expect((await s.put("o=t")).outcome).toBe("PUT_OUTCOME_NO_ROOM");
  expect(s.logs().at(-1)).toMatchObject({ level: "warn", cause: expect.stringMatching(/too large/) });
  await s.stop("SIGKILL");
  expect(await (await startSidecar(options)).read("o=removed")).toBeUndefined();
});

test("--load drops restored entries that have left the file", async () => {
  const file = tempFile("people.ldif", "dn: o=a\no: a\n\ndn: o=b\no: b\n");
  const options = { levels, args: ["--data-dir", tempDir(), "--load", file] };
  await (await startSidecar(options)).stop();
  writeFileSync(file, "dn: o=a\no: a\n");
  expect(await (await startSidecar(options)).admin.Dump()).toEqual([{ lines: ["o=a:-1:people"] }]);
});
