import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { clientAt } from "../support/client.js";
import { memoryOf } from "../support/overload.js";
import { entry, range, startSidecar, tempDir } from "../support/sidecar.js";

const LENGTH_MS = Number(process.env.SOAK_MS ?? 60_000);
const LIMIT_MIB = 384;

// The levels are smaller than the memory limit allows, or the sidecar would hide a leak by shedding entries.
const levels = [
  { name: "disk", type: "disk", max_size: "16MiB", include_filters: ["(sn=0)"] },
  { name: "memory", max_size: "24MiB" },
];

/** Calls of every kind, under names that never come again. */
async function churn(client, round) {
  const dnOf = (i) => `cn=${i},ou=${round},o=t`;
  const map = client.map(`map ${round}`);
  const watch = client.watch(`ou=${round},o=t`);
  await watch.next();
  await Promise.all(
    range(100).map(async (i) => {
      const loaded = entry(dnOf(i), { sn: `${i % 8}`, [`x${round}`]: "x".repeat(2 ** ((round + i) % 14)) });
      const ref = { backendId: `backend ${round}`, entryId: i };
      await client.getOrLoad(dnOf(i), () => ({ entry: loaded, ref, ttlMs: i % 3 ? undefined : 2000 }));
      if (i % 10 === 0) await client.removeEntry(dnOf(i));
    }),
  );
  await map.putAll(range(20).map((i) => [dnOf(i), "value"]));
  await client.search(`ou=${round},o=t`, { filter: `(x${round}=*)` }).toArray();
  await client.lockEntry(dnOf(1), "write", { leaseMs: 100 });
  await Promise.all([map.clear(), watch.return(), round % 7 === 0 && client.clearSubtree(`ou=${round - 3},o=t`)]);
}

test("memory levels off under churn", { timeout: LENGTH_MS + 600_000 }, async () => {
  const sidecar = await startSidecar({ levels, args: ["--memory-limit", `${LIMIT_MIB}MiB`, "--data-dir", tempDir()] });
  const client = clientAt(sidecar.address, { timeoutMs: 60_000 });
  const samples = [];
  for (const endsAt = Date.now() + LENGTH_MS; Date.now() < endsAt; ) {
    await Promise.all([churn(client, samples.length), sleep(100)]);
    samples.push(memoryOf(sidecar, "VmRSS"));
  }
  const quarter = Math.floor(samples.length / 4);
  const means = range(4).map((i) => samples.slice(i * quarter, (i + 1) * quarter).reduce((a, b) => a + b) / quarter);
  console.log(
    `${samples.length} rounds; mean MiB by quarter: ${means.map(Math.round).join(", ")}; peak ${Math.round(memoryOf(sidecar))}`,
  );
  expect(memoryOf(sidecar)).toBeLessThan(LIMIT_MIB);
  expect(means[3]).toBeLessThan(1.05 * means[2]);
});
