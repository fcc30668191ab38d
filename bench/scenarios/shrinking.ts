import { setTimeout as sleep } from "node:timers/promises";
import { EvictionPolicy } from "../../src/client/index.js";
import { Sidecar } from "../peers/sidecar.js";
import { anyBelow, check, checkEntries, numbers, personDn } from "../people.js";
import { compare, type Figure } from "../rounds.js";
import type { Workspace } from "../workspace.js";

const PEAK = 1_000_000;
/** One person stays from each run of this many, so the survivors are spread over the whole index. */
const RUN = 10;
const MIB = 2 ** 20;

/** Compares a sidecar that has shrunk with one that has had as many puts, but never held more than is left. */
export async function* shrinking(space: Workspace): AsyncGenerator<Figure> {
  const survivors = numbers(0, PEAK / RUN).map((run) => run * RUN + anyBelow(RUN));
  const level = { name: "default", policy: "lru" };
  const small = await Sidecar.start(space, { levels: [{ ...level, max_entries: survivors.length }] });
  await small.fill(PEAK);
  const smallBytes = small.program.residentBytes;
  await small.stop();

  async function after(what: string, shrink: (sidecar: Sidecar) => Promise<void>): Promise<Figure> {
    const sidecar = await Sidecar.start(space, { levels: [level] });
    await sidecar.fill(PEAK);
    const pauseMs = await sidecar.longestPauseDuring(() => shrink(sidecar));
    check((await sidecar.client.admin.getStats()).entryCount, BigInt(survivors.length));
    await inMessages(survivors, async (people) => checkEntries(await sidecar.entriesOf(people), people));
    await sleep(2000);
    const figure = await compare({
      measure: `Resident memory after 1,000,000 entries shrink to 100,000 by ${what}`,
      unit: "MiB",
      ours: async () => sidecar.program.residentBytes / MIB,
      peerName: "A sidecar that never held more",
      peer: async () => smallBytes / MIB,
      rounds: 1,
    });
    await sidecar.stop();
    return { ...figure, pauseMs };
  }

  yield after("removals", async (sidecar) => {
    const others = numbers(0, PEAK).filter((i) => survivors[Math.floor(i / RUN)] !== i);
    await inMessages(others, async (people) => {
      const removals = people.map((i) => ({ kind: { $case: "remove" as const, value: { dn: personDn(i) } } }));
      for (const { kind } of await sidecar.send(removals)) check(kind?.$case === "remove" && kind.value.removed, true);
    });
  });
  yield after("a lower limit", async (sidecar) => {
    await inMessages(survivors, (people) => sidecar.get(people));
    const lower = { name: level.name, policy: EvictionPolicy.EVICTION_POLICY_LRU, maxEntries: survivors.length };
    await sidecar.client.admin.applyConfig({ levels: [lower] });
  });
}

async function inMessages(people: readonly number[], send: (some: number[]) => Promise<unknown>): Promise<void> {
  for (let first = 0; first < people.length; first += 500) await send(people.slice(first, first + 500));
}
