import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { eventually, range, startSidecar, status, tempDir } from "../../../support/sidecar.js";

const level = (name: string, type = "MEMORY", rest = {}) => ({ name, type: `LEVEL_TYPE_${type}`, ...rest });

test("swaps under reads and writes fail no call, lose no entry and serve nothing stale", async () => {
  const s = await startSidecar({ args: ["--data-dir", tempDir()] });
  await s.fill(5000);
  let isSwapping = true;
  async function writeAndRead(own: number) {
    for (let version = 0; isSwapping && version < 100_000; version++) {
      const i = (version * 40 + own) % 5000;
      await s.put(`cn=${i},o=t`, { description: `v${version}` });
      expect([await s.read(`cn=${i},o=t`), await s.read(`cn=${i + 10},o=t`)]).toEqual([`v${version}`, `${i + 10}`]);
    }
  }
  const traffic = Promise.all(range(3).map(writeAndRead));
  const odd = { includeFilters: ["(description=*1)"] };
  const configurations = [
    [level("a", "DISK", { persistent: true })],
    [level("b", "SOFT", odd), level("a", "DISK")],
    [level("a")],
  ];
  const applied = await Promise.all(configurations.map((levels) => s.admin.ApplyConfig({ config: { levels } })));
  isSwapping = false;
  await traffic;
  expect(applied.map(({ droppedCount }) => droppedCount)).toEqual([0, 0, 0]);
  expect(await s.admin.GetStats()).toMatchObject({ entryCount: 5000 });
});

test("of two changes made from one etag, one is ABORTED, and applying what is in force changes nothing", async () => {
  const { admin, put } = await startSidecar();
  await put("o=t");
  const { etag } = await admin.GetConfig();
  const outcomes = await Promise.allSettled(
    ["a", "b"].map((name) => admin.ApplyConfig({ config: { levels: [level(name)] }, etag })),
  );
  expect(outcomes).toMatchObject([{ value: { keptCount: 1 } }, { reason: { code: status.ABORTED } }]);
  const current = await admin.GetConfig();
  expect([current.etag === etag, await admin.ApplyConfig(current)]).toEqual([
    false,
    { etag: current.etag, keptCount: 1, droppedCount: 0 },
  ]);
});

test("a bad configuration gets every reason, a missing data directory among them", async () => {
  const { admin } = await startSidecar();
  const config = { levels: [level("../up", "DISK"), level("d", "DISK", { ttl: "soon" })], lockTimeout: "x" };
  const { acceptable, reasons } = await admin.ValidateConfig({ config });
  const fields = reasons.map((reason) => reason.split(":")[0]);
  expect([acceptable, fields]).toEqual([false, ["levels[0].name", "levels[1].ttl", "lock_timeout", "levels[1].type"]]);
  await expect(admin.ApplyConfig({ config })).rejects.toMatchObject({
    code: status.INVALID_ARGUMENT,
    details: reasons.join("; "),
  });
  await expect(admin.ApplyConfig({})).rejects.toMatchObject({ details: "config: is required" });
});

test("lock_timeout and max_map_size change while it runs", async () => {
  const { admin, cache, map, put } = await startSidecar({ config: { cache: { lock_timeout: "1h" } } });
  await admin.ApplyConfig({ config: { levels: [level("a")], lockTimeout: "10ms", maxMapSize: "1kB" } });
  await put("o=t");
  await cache.LockEntry({ dn: "o=t", type: "LOCK_TYPE_READ" });
  await expect(cache.LockEntry({ dn: "o=t", type: "LOCK_TYPE_WRITE" })).rejects.toMatchObject({ code: status.ABORTED });
  await expect(map.Put({ dn: "o=t", value: { text: "x" } })).rejects.toMatchObject({ code: status.RESOURCE_EXHAUSTED });
});

test("a cancelled LockEntry leaves the queue", async () => {
  const s = await startSidecar({ config: { cache: { lock_timeout: "1h" } } });
  const request = { dn: "o=t", type: "LOCK_TYPE_WRITE", lease: { seconds: 3600 } };
  await s.put("o=t", { description: "locked" });
  const { lockToken, cached } = await s.cache.LockEntry(request);
  expect(cached.entry.attributes[0].values).toEqual(["locked"]);
  await new Promise((resolve) => s.cache.raw.LockEntry(request, { deadline: Date.now() + 100 }, resolve));
  await eventually(() => s.read("o=t"));
  expect([await s.cache.UnlockEntry({ lockToken }), await s.cache.UnlockEntry({ lockToken })]).toEqual([
    { released: true },
    { released: false },
  ]);
  expect((await s.cache.LockEntry(request)).lockToken).not.toBe("");
  await expect(s.cache.LockEntry({ dn: "o=t" })).rejects.toMatchObject({ details: expect.stringMatching(/^type: /) });
});

test("a backend keeps its entries only while its generation stays", async () => {
  const s = await startSidecar();
  const announce = async (generation: string) =>
    (await s.admin.InitializeBackend({ backendId: "b", generation })).removedCount;
  const counts: number[] = [];
  for (const generation of ["", "", "2"]) counts.push(await s.fill(3).then(() => announce(generation)));
  await s.fill(2);
  expect(await s.admin.FinalizeBackend({ backendId: "b" })).toEqual({ removedCount: 2 });
  expect([...counts, await s.fill(1).then(() => announce("2"))]).toEqual([3, 0, 3, 1]);
});

test("the dump and the monitor entries go level by level", async () => {
  const s = await startSidecar({
    levels: [
      { name: "hot", max_entries: 5, max_size: "1MB", include_filters: ["(cn=hot)"] },
      { name: "rest", type: "soft" },
    ],
  });
  expect(await s.admin.Dump()).toEqual([]);
  await s.fill(1);
  await s.put("O=Hot", { cn: "hot" });
  for (const dn of ["o=hot", "o=none", "o=none", "cn=0,o=t"]) await s.read(dn);
  expect(await s.admin.Dump()).toEqual([{ lines: ["O=Hot:-1:", "cn=0,o=t:0:b"] }]);

  const { entries } = await s.admin.GetMonitorEntries();
  const flat = entries.map(({ dn, attributes }) => ({
    dn,
    ...Object.fromEntries(attributes.map(({ name, values }) => [name, values.at(-1)])),
  }));
  expect(flat).toMatchObject([
    {
      dn: "cn=Entry Caches,cn=monitor",
      objectClass: "ds-monitor-entry-cache",
      entryCacheHitRatio: "50",
      currentEntryCacheCount: "2",
    },
    {
      dn: "cn=hot Entry Cache,cn=monitor",
      entryCacheHits: "1",
      entryCacheTries: "3",
      maxEntryCacheCount: "5",
      maxEntryCacheSize: "1000000",
    },
    {
      dn: "cn=rest Entry Cache,cn=monitor",
      maxEntryCacheSize: "0",
      currentEntryCacheSize: expect.stringMatching(/^[1-9]/),
    },
  ]);
});

test("a level that could not open at the start is a reason for ValidateConfig too", async () => {
  const dataDir = tempDir();
  writeFileSync(join(dataDir, "d"), "");
  const { admin } = await startSidecar({ levels: [{ name: "d", type: "disk" }], args: ["--data-dir", dataDir] });
  const config = { levels: [level("d", "DISK", { persistent: true })] };
  expect((await admin.ValidateConfig({ config })).reasons).toEqual([expect.stringMatching(/a file is in the place/)]);
  await expect(admin.ApplyConfig({ config })).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
});

test("a configuration with a flood of levels or filters is refused before it is decoded", async () => {
  const { admin } = await startSidecar();
  for (const levels of [Array(30_000).fill({}), [{ includeFilters: Array(30_000).fill("") }]]) {
    for (const call of [admin.ValidateConfig, admin.ApplyConfig]) {
      await expect(call({ config: { levels } })).rejects.toThrow(/INVALID_ARGUMENT: request: .*limit of 20000/);
    }
  }
});
