import { setTimeout as sleep } from "node:timers/promises";
import { EvictionPolicy, LevelType } from "../../src/client/index.js";
import { type RedisPeer, startRedis } from "../peers/redis.js";
import { Sidecar } from "../peers/sidecar.js";
import { check, checkEntries, SUFFIX, sample, TEAM_SIZE, teamDn } from "../people.js";
import { compare, type Figure, millisecondsOf, repeat } from "../rounds.js";
import type { Workspace } from "../workspace.js";

const PEOPLE = 1_000_000;
const MIB = 2 ** 20;

export async function* million(space: Workspace): AsyncGenerator<Figure> {
  const redis = await startRedis(space, PEOPLE);
  const sidecar = await Sidecar.start(space);
  const { client } = sidecar;

  async function pauseDuring(what: string, work: () => Promise<void>): Promise<Figure> {
    const ours = await sidecar.longestPauseDuring(work);
    return { measure: `Longest pause of another caller: ${what}`, unit: "ms", goal: "≤ 50 ms", ours };
  }

  function memoryOf({ program }: Sidecar, measure: string, goal: string): Promise<Figure> {
    return compare({
      measure,
      unit: "MiB",
      goal,
      ours: async () => program.residentBytes / MIB,
      peerName: "Redis with the same DNs and bytes",
      peer: async () => redis.program.residentBytes / MIB,
      rounds: 1,
    });
  }

  yield pauseDuring("load", () => sidecar.fill(PEOPLE));
  await sleep(2000);
  yield memoryOf(sidecar, "Resident memory, 1,000,000 entries", "≤ 1.3×");

  const compact = await Sidecar.start(space, { levels: [{ name: "default", compact: true }] });
  await compact.fill(PEOPLE);
  await repeat(200, async () => {
    const people = sample(100, PEOPLE);
    checkEntries(await compact.entriesOf(people), people);
  });
  check((await compact.client.admin.getStats()).entryCount, BigInt(PEOPLE));
  await sleep(2000);
  yield memoryOf(compact, "Resident memory, 1,000,000 entries, compact", "≤ 0.8×");
  await compact.stop();

  const [warmUps, rounds] = [4, 9];
  const left = PEOPLE - (warmUps + rounds) * TEAM_SIZE;
  yield compare({
    measure: "`ClearSubtree` of 1,000 among 1,000,000",
    unit: "ms",
    goal: "≤ 0.01×",
    ours: (round) => millisecondsOf(async () => check(await client.clearSubtree(teamDn(round)), TEAM_SIZE)),
    peerName: "Redis `SCAN` + `UNLINK`",
    peer: (round) => millisecondsOf(async () => check(await unlinkSubtree(redis, teamDn(round)), TEAM_SIZE)),
    warmUps,
    rounds,
  });

  yield pauseDuring("search", async () => {
    const found = await client.search(SUFFIX, { filter: "(&(objectClass=person)(mail=*99999@example.com))" }).toArray();
    check(found.length, 10);
  });
  yield pauseDuring("swap", async () => {
    const levels = [
      { name: "some", policy: EvictionPolicy.EVICTION_POLICY_LRU, includeFilters: ["(sn=Tanaka)"] },
      { name: "rest", type: LevelType.LEVEL_TYPE_SOFT },
    ];
    check((await client.admin.applyConfig({ levels })).keptCount, BigInt(left));
  });
  yield pauseDuring("clear", async () => check(await client.clear(), left));
}

async function unlinkSubtree({ client }: RedisPeer, base: string): Promise<number> {
  let removed = 0;
  for await (const keys of client.scanStream({ match: `*,${base}`, count: 10_000 })) {
    if (keys.length > 0) removed += await client.unlink(keys);
  }
  return removed;
}
