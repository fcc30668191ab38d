import { randomBytes } from "node:crypto";
import { chmodSync, readdirSync, readFileSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, test } from "vitest";
import { levelDbStore } from "../cache/stores/disk/level-db-store.js";
import { Crasher } from "../history/crasher.js";
import { BOUND_BY_MODES, canBindByModes, chmodAll, modalDir } from "../history/disk-faults.js";
import { configOf } from "../support/cache.js";
import { scrape } from "../support/metrics.js";
import {
  ANY_PORTS,
  api,
  clientOf,
  entry,
  range,
  runToEnd,
  startSidecar,
  status,
  tempDir,
  tempFile,
} from "../support/sidecar.js";

const levels = [{ name: "d", type: "disk", persistent: true }];
const inDataDir = () => ({ levels, args: ["--data-dir", tempDir()] });

test.each([
  ["truncated", (file) => truncateSync(file, 5000)],
  ["overwritten", (file) => writeFileSync(file, randomBytes(statSync(file).size - 5000), { flag: "r+" })],
])("files that are %s while the sidecar runs cost entries, and not the process", async (_, damage) => {
  const options = { ...inDataDir(), levels: [{ ...levels[0], buffer_size: "64KiB" }] };
  const s = await startSidecar(options);
  const texts = range(3000).map(() => randomBytes(2700).toString("base64"));
  await s.fill(texts.length, (i) => texts[i]);
  async function countHits() {
    const found = await s.search({});
    const textOf = ({ dn }) => texts[Number.parseInt(dn.slice(3), 10)];
    expect(found.filter((entry) => entry.attributes[0].values[0] !== textOf(entry))).toEqual([]);
    return found.length;
  }
  expect(await countHits()).toBe(texts.length);

  const store = join(options.args[1], "d", "ditcache-1");
  for (const file of readdirSync(store).map((name) => join(store, name))) if (statSync(file).size > 5000) damage(file);
  expect(await countHits()).toBeLessThan(texts.length / 2);
  await s.put("o=t");
  expect(await s.stop()).toBe(0);
});

test("a flipped bit in a table's key of format 1, on which LevelDB would abort, costs only the entries", async () => {
  // Noise keeps the first block from being compressed.
  const { dataDir, store } = await levelDbStore(range(10).map(() => randomBytes(3000).toString("base64")));
  const options = { levels, args: ["--data-dir", dataDir] };
  const table = join(
    store,
    readdirSync(store).find((name) => name.endsWith(".ldb")),
  );
  const bytes = readFileSync(table);
  expect(bytes[1], "the first key's length").toBe(9);
  writeFileSync(table, bytes.fill(1, 1, 2));

  const s = await startSidecar(options);
  expect([await s.search({}), (await s.put("o=t")).outcome]).toEqual([[], "PUT_OUTCOME_STORED"]);
  expect(s.stderr).toContain(`damaged tables: ${basename(table)}`);
});

test.runIf(canBindByModes)("a configuration that takes effect on a read-only disk counts as applied", async () => {
  const crasher = Object.assign(new Crasher(modalDir()), { wrapper: BOUND_BY_MODES });
  await crasher.start();
  await crasher.write();
  await crasher.kill();
  chmodAll("a-w", crasher.dataDir);
  await crasher.start();
  const config = configOf([{ name: "only", type: "memory" }]);
  await expect(crasher.client.admin.applyConfig(config)).rejects.toThrow(/a restart could undo it/);
  await expect(crasher.client.admin.applyConfig(config, { etag: "old" })).rejects.toThrow(/etag/);
  expect(await scrape({ http: `http://${/"http":"([^"]+)/.exec(crasher.sidecar.stderr)[1]}` })).toMatchObject({
    'ditcache_config_changes_total{outcome="applied"}': 1,
    'ditcache_config_changes_total{outcome="refused"}': 1,
  });
  chmodAll("u+rwX", crasher.dataDir);
});

test.runIf(canBindByModes).each(["visible", "hidden"])(
  "on a read-only disk, a change is refused while a %s store could undo it",
  async (visibility) => {
    const crasher = Object.assign(new Crasher(modalDir()), { wrapper: BOUND_BY_MODES });
    await crasher.start();
    await crasher.write();
    await crasher.kill();
    chmodAll("a-w", crasher.dataDir);
    if (visibility === "hidden") for (const level of ["d", "red"]) chmodSync(join(crasher.dataDir, level), 0);
    expect(await crasher.start()).toBe(0);
    await expect(crasher.perform("all")).rejects.toThrow(/a restart could undo it/);

    chmodAll("u+rwX", crasher.dataDir);
    await crasher.perform("all");
    await crasher.kill();
    expect(await crasher.start()).toBe(0);
  },
);

test.runIf(canBindByModes)("on a read-only disk, the changes in a batch or a pipeline fail alone", async () => {
  const crasher = Object.assign(new Crasher(modalDir()), { wrapper: BOUND_BY_MODES });
  await crasher.start();
  await crasher.kill();
  chmodAll("a-w", crasher.dataDir);
  await crasher.start();
  const { client } = crasher;
  await expect(client.admin.applyConfig(configOf([{ type: "memory" }]))).rejects.toThrow(/a restart could undo it/);
  const cache = clientOf(api.EntryCache, crasher.address);
  const { fillToken } = await cache.GetEntry({ dn: "o=a" });
  const operations = [
    { put: { entry: entry("o=a") } },
    { get: { dn: "o=a" } },
    { putIfAbsent: { entry: entry("o=a") } },
    { put: { entry: entry("o=a"), fillToken } },
    { putIfAbsent: { entry: entry("o=b") } },
    { remove: { dn: "o=a" } },
    { contains: { dn: "o=b" } },
    { clearSubtree: { baseDn: "" } },
  ];
  const failed = { failure: { code: status.UNAVAILABLE, message: expect.stringMatching(/a restart could undo it/) } };
  const results = [
    failed,
    { get: { cached: { entry: { dn: "o=a" } } } },
    { putIfAbsent: { outcome: "PUT_OUTCOME_ALREADY_PRESENT" } },
    { put: { outcome: "PUT_OUTCOME_OUTDATED" } },
    failed,
    failed,
    { contains: { present: true } },
    failed,
  ];
  expect(await cache.Batch({ operations })).toMatchObject({ results });
  const pipeline = cache.raw.Pipeline();
  for (const tag of [1, 2]) pipeline.write({ tag, operations });
  expect(await pipeline.end().toArray()).toMatchObject([1, 2].map((tag) => ({ tag, results })));

  await expect(cache.PutEntry({ entry: entry("o=a") })).rejects.toMatchObject(failed.failure);
  expect(await cache.PutEntryIfAbsent({ entry: entry("o=a") })).toMatchObject({ accepted: false });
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
