import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { fileBytesOf } from "../../src/cache/stores/disk/store-files.js";
import { clientAt } from "../support/client.js";
import { memoryOf } from "../support/overload.js";
import { entry, range, startSidecar, tempDir } from "../support/sidecar.js";
import { IS_SHORT } from "../support/stress.js";

const MIB = 2 ** 20;
const LIMIT_MIB = 384;
const noise = randomBytes(32 * MIB);
const TIMES_THE_LIMIT = IS_SHORT ? 1.5 : 10;

/** A sidecar with a disk level, and "hot" entries of 10 kB in a memory level beside it. */
async function start(maxMib: number, { limitMib = LIMIT_MIB, hotEntries = 1000 } = {}) {
  const dataDir = tempDir();
  const options = {
    levels: [
      { name: "m", include_filters: ["(sn=hot)"] },
      { name: "d", type: "disk", persistent: true, max_size: `${maxMib}MiB` },
    ],
    args: ["--data-dir", dataDir, "--memory-limit", `${limitMib}MiB`],
  };
  const sidecar = await startSidecar(options);
  const client = clientAt(sidecar.address, { timeoutMs: 120_000 });
  for (const i of range(hotEntries))
    await client.putEntry(entry(`cn=${i},o=hot`, { sn: "hot", description: "x".repeat(10_000) }));

  const peaks = { filesMib: 0 };
  const timer = setInterval(async () => {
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
  return { options, sidecar, client, peaks, put, countHot };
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
  ])(`takes ${TIMES_THE_LIMIT} times the memory limit in %s entries, and gives them back`, async (_, size, callers) => {
    const { options, sidecar, client, put, countHot } = await start(20 * LIMIT_MIB);
    const count = Math.ceil((TIMES_THE_LIMIT * LIMIT_MIB * MIB) / size);
    await inParallel(callers, count, (i) => put(i, size));
    let hits = 0;
    await inParallel(callers, count, async (i) => (await client.getEntry(`cn=${i},o=t`)) && hits++);
    console.log(`${hits} of ${count} entries and ${await countHot()} hot ones are held`);
    console.log(`peak: ${memoryOf(sidecar).toFixed(0)} MiB`);
    expect(hits).toBe(count);
    expect(memoryOf(sidecar)).toBeLessThan(LIMIT_MIB);

    await sidecar.stop("SIGKILL");
    const restarted = await startSidecar(options);
    console.log(`peak of a restore: ${memoryOf(restarted).toFixed(0)} MiB`);
    expect((await restarted.admin.GetStats()).entryCount).toBe(count);
    expect(memoryOf(restarted)).toBeLessThan(LIMIT_MIB);
  });

  test("reads more than the memory limit from its files, and evicts nothing from memory for that", async () => {
    // The hot entries are three times the share that the cache may always use.
    const [limitMib, hotEntries, count] = [512, 5000, 70];
    const { sidecar, client, put, countHot } = await start(20 * LIMIT_MIB, { limitMib, hotEntries });
    await inParallel(1, count, (i) => put(i, 10 * MIB));
    await inParallel(1, count, (i) => client.getEntry(`cn=${i},o=t`));
    expect(memoryOf(sidecar)).toBeLessThan(limitMib);
    expect(await countHot()).toBe(hotEntries);
  });

  test.each([
    ["new entries push out old ones", IS_SHORT ? 60 : 300, (i) => i],
    ["entries are overwritten", 60, (i) => (i * i) % 1151],
    ["a few entries are overwritten and the rest must be moved", 60, (i) => (i < 560 ? i : i % 10)],
  ])("keeps its files within twice max_size and 100 MiB while %s", async (_, maxMib, nameOf) => {
    const { peaks, put } = await start(maxMib);
    await inParallel(20, IS_SHORT ? 4000 : 15_000, (i) => put(nameOf(i), 100_000));
    console.log(`peak: ${peaks.filesMib.toFixed(0)} MiB of files for ${maxMib} MiB`);
    expect(peaks.filesMib).toBeGreaterThan(maxMib / 2);
    expect(peaks.filesMib).toBeLessThan(2 * maxMib + 100);
  });
});
