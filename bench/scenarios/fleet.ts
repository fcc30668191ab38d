import { setTimeout as sleep } from "node:timers/promises";
import { type RedisPeer, startRedis } from "../peers/redis.js";
import { Sidecar } from "../peers/sidecar.js";
import { check, numbers, person, personDn, sample } from "../people.js";
import { compare, cpuOf, type Figure, millisecondsOf, percentile, repeat, type Trial } from "../rounds.js";
import type { Workspace } from "../workspace.js";

const PEOPLE = 100_000;
const LISTENERS = 10;
const CHANGES = 2000;
const IDLE_MS = 10_000;

export async function* fleet(space: Workspace): AsyncGenerator<Figure> {
  const redis = await startRedis(space, 0);
  const join = (): Promise<Sidecar> => Sidecar.start(space, { shared: { url: redis.url } });
  const [writer, alone] = [await join(), await Sidecar.start(space)];
  const costOf = async (what: string, count: number, work: () => Promise<unknown>): Promise<Figure> => {
    return { measure: `Redis CPU per ${what}`, unit: "µs", ours: (await cpuOf(redis.program, work)) / count };
  };

  yield costOf("put, 500 a message", PEOPLE, () => writer.fill(PEOPLE));
  yield {
    measure: "Redis memory per entry put, with its ID and change",
    unit: "B",
    ours: (await usedMemory(redis)) / PEOPLE,
  };
  await alone.fill(PEOPLE);
  const hits = (sidecar: Sidecar): Trial => {
    return async () =>
      (await cpuOf(sidecar.program, () => repeat(500, () => sidecar.get(sample(100, PEOPLE))))) / 50_000;
  };
  yield compare({
    measure: "Server CPU per local hit with `shared`",
    unit: "µs",
    goal: "≤ 1×",
    ours: hits(writer),
    peerName: "Without it",
    peer: hits(alone),
    rounds: 15,
    warmUps: 6,
  });
  await alone.stop();

  const cold = await join();
  yield costOf("miss that it answers, 100 a message", PEOPLE, () =>
    repeat(PEOPLE / 100, (i) => cold.get(numbers(100 * i, 100))),
  );
  await cold.stop();
  yield costOf("single put, with 1 sidecar", CHANGES, () => repeat(CHANGES, (i) => writer.client.putEntry(person(i))));

  const listeners = await Promise.all(numbers(0, LISTENERS).map(join));
  const watches = listeners.map(({ client }) => client.watch(""));
  await Promise.all(watches.map((watch) => watch.next()));
  async function spread(i: number): Promise<void> {
    const [, ...heard] = await Promise.all([
      writer.client.putEntry(person(i)),
      ...watches.map((watch) => watch.next()),
    ]);
    for (const { value } of heard) check(value?.dn, personDn(i));
  }
  const delays: number[] = [];
  yield costOf("single put, with 11 sidecars", CHANGES, () =>
    repeat(CHANGES, async (i) => delays.push(await millisecondsOf(() => spread(i)))),
  );
  const measure = "From a put to its event at the last of ten other sidecars, 99th percentile";
  yield { measure, unit: "ms", goal: "≤ 50 ms", ours: percentile(delays, 0.99) };
  yield costOf("idle sidecar and second", ((LISTENERS + 1) * IDLE_MS) / 1000, () => sleep(IDLE_MS));
}

async function usedMemory({ client }: RedisPeer): Promise<number> {
  return Number(/used_memory:(\d+)/.exec(await client.info("memory"))?.[1]);
}
