import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { fileBytesOf } from "../../src/cache/stores/disk/store-files.js";
import { clientAt } from "../support/client.js";
import { memoryOf } from "../support/overload.js";
import { entry, range, startSidecar, tempDir } from "../support/sidecar.js";

const MIB = 2 ** 20;
const LIMIT_MIB = 384;
const noise = randomBytes(32 * MIB);
const dockerfile = readFileSync(join(import.meta.dirname, "../../Dockerfile"), "utf8");
const allocatorOfImage = Object.fromEntries(
  dockerfile.match(/MALLOC_\w+=\d+/g)?.map((setting) => setting.split("=")) ?? [],
);

/** A sidecar with a disk level, and "hot" entries of 10 kB in a memory level beside it. */
async function start(maxMib: number, { limitMib = LIMIT_MIB, hotEntries = 1000 } = {}) {
  const dataDir = tempDir();
  const sidecar = await startSidecar({
    levels: [
      { name: "m", include_filters: ["(sn=hot)"] },
      { name: "d", type: "disk", persistent: true, max_size: `${maxMib}MiB` },
    ],
    args: ["--data-dir", dataDir, "--memory-limit", `${limitMib}MiB`],
    env: allocatorOfImage,
  });
  const client = clientAt(sidecar.address, { timeoutMs: 120_000 });
  for (const i of range(hotEntries))
    await client.putEntry(entry(`cn=${i},o=hot`, { sn: "hot", description: "x".repeat(10_000) }));

  const programMib = memoryOf(sidecar, "RssFile");
  const peaks = { ownMib: 0, filesMib: 0 };
  const timer = setInterval(async () => {
    peaks.ownMib = Math.max(peaks.ownMib, programMib + memoryOf(sidecar, "RssAnon"));
    const filesMib = maxMib > LIMIT_MIB ? 0 : (await fileBytesOf(join(dataDir, "d", "ditcache-1"))) / MIB;
    peaks.filesMib = Math.max(peaks.filesMib, filesMib);
  }, 50);
  onTestFinished(() => clearInterval(timer));

  function put(name: number, size: number) {
    const from = (name * size) % (16 * MIB);
    const attributes = [{ name: "jpegPhoto", values: [], binaryValues: [noise.subarray(from, from + size)] }];
    return client.putEntry({ dn: `cn=${name},o=t`, attributes });
  }
  const countHot = async () => Number((await client.admin.getStats()).levels[0].entryCount);
  return { sidecar, client, peaks, put, countHot };
}

async function inParallel(callers: number, count: number, call: (i: number) => unknown) {
  let next = 0;
  await Promise.all(
    range(callers).map(async () => {
      while (next < count) await call(next++);
    }),
  );
}

describe.runIf(process.platform === "linux")("a disk level", { timeout: 1_800_000 }, () => {
  test.each([
    // With 400,000 entries the index would fill what Node.js 26 leaves of this limit. Hot ones give way before that.
    ["small", 16_000, 160],
    ["large", 15 * MIB, 1],
  ])("takes ten times the memory limit in %s entries, and gives them back", async (_, size, callers) => {
    const { sidecar, client, peaks, put, countHot } = await start(20 * LIMIT_MIB);
    const count = Math.ceil((10 * LIMIT_MIB * MIB) / size);
    await inParallel(callers, count, (i) => put(i, size));
    let hits = 0;
    await inParallel(callers, count, async (i) => (await client.getEntry(`cn=${i},o=t`)) && hits++);
    console.log(`${hits} of ${count} entries and ${await countHot()} hot ones are held`);
    console.log(`peak: ${peaks.ownMib.toFixed(0)} MiB, or ${memoryOf(sidecar).toFixed(0)} with mapped tables`);
    expect(hits).toBe(count);
    expect(peaks.ownMib).toBeLessThan(LIMIT_MIB);
  });

  test("maps more than the memory limit of its tables, and evicts nothing from memory for them", async () => {
    // The hot entries are three times the share that the cache may always use.
    const [limitMib, hotEntries, count] = [512, 5000, 70];
    const { sidecar, client, put, countHot } = await start(20 * LIMIT_MIB, { limitMib, hotEntries });
    await inParallel(1, count, (i) => put(i, 10 * MIB));
    await inParallel(1, count, (i) => client.getEntry(`cn=${i},o=t`));
    expect(memoryOf(sidecar, "RssFile")).toBeGreaterThan(limitMib);
    expect(await countHot()).toBe(hotEntries);
  });

  test.each([
    ["new entries push out old ones", 300, (i) => i],
    ["entries are overwritten", 60, (i) => (i * i) % 1151],
  ])("keeps its files within twice max_size and 100 MiB while %s", async (_, maxMib, nameOf) => {
    const { peaks, put } = await start(maxMib);
    await inParallel(20, 15_000, (i) => put(nameOf(i), 100_000));
    console.log(`peak: ${peaks.filesMib.toFixed(0)} MiB of files for ${maxMib} MiB`);
    expect(peaks.filesMib).toBeGreaterThan(maxMib / 2);
    expect(peaks.filesMib).toBeLessThan(2 * maxMib + 100);
  });
});
