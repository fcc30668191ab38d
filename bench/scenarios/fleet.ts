import { setTimeout as sleep } from "node:timers/promises";
import { PutOutcome } from "../../src/gen/ditcache/v1/entry_cache.js";
import { type RedisPeer, startRedis } from "../peers/redis.js";
import { Sidecar } from "../peers/sidecar.js";
import { check, numbers, person, personDn, sample } from "../people.js";
import { compare, cpuOf, type Figure, millisecondsOf, percentile, repeat, type Trial } from "../rounds.js";
import type { Workspace } from "../workspace.js";

const PEOPLE = 100_000;
const LISTENERS = 10;
const CHANGES = 300;
const TIMED_CHANGES = 1000;
const IDLE_S = 2;

export async function* fleet(space: Workspace): AsyncGenerator<Figure> {
  yield* sharing(space);
  yield* spreading(space);
}

async function* sharing(space: Workspace): AsyncGenerator<Figure> {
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
  await writer.stop();
}

/** Redis's CPU in one round, in microseconds. */
interface Round {
  readonly putAlone: number;
  readonly putWithListeners: number;
  readonly idleSidecar: number;
}

/** The same fleet twice: once with changes pushed, and once reading the stream as releases without pub/sub do. */
async function* spreading(space: Workspace): AsyncGenerator<Figure> {
  const [pushed, streamed] = [await Fleet.start(space, true, LISTENERS), await Fleet.start(space, false, LISTENERS)];
  const ours = roundsOf(await Fleet.start(space, true, 0), pushed);
  const peer = roundsOf(await Fleet.start(space, false, 0), streamed);
  const peerName = "Reading the stream";
  const cpuPer = (what: string, figureOf: (round: Round) => number, goal = ""): Promise<Figure> =>
    compare({
      measure: `Redis CPU per ${what}`,
      unit: "µs",
      goal,
      ours: (i) => ours(i).then(figureOf),
      peerName,
      peer: (i) => peer(i).then(figureOf),
      rounds: 5,
    });

  const perListener = (round: Round): number => (round.putWithListeners - round.putAlone) / LISTENERS;
  yield cpuPer("lone change and listening sidecar", perListener, "≤ 0.3×");
  yield cpuPer("single put, with 1 sidecar", (round) => round.putAlone);
  yield cpuPer("single put, with 11 sidecars", (round) => round.putWithListeners);
  yield cpuPer("idle sidecar and second", (round) => round.idleSidecar);

  // The fleets take turns with every put, because the slowest puts come from moments when the machine is busy.
  const delays = { pushed: [] as number[], streamed: [] as number[] };
  await repeat(TIMED_CHANGES, async () => {
    delays.pushed.push(await millisecondsOf(() => pushed.spread()));
    delays.streamed.push(await millisecondsOf(() => streamed.spread()));
  });
  const [ourDelay, peerDelay] = [percentile(delays.pushed, 0.99), percentile(delays.streamed, 0.99)];
  yield {
    measure: "From a put to its event at the last of ten other sidecars, 99th percentile",
    unit: "ms",
    goal: "≤ 50 ms",
    ours: ourDelay,
    peer: { name: peerName, value: peerDelay, ratios: [ourDelay / peerDelay] },
  };
}

/** Each round runs when it is first asked for, so that all rows describe the same rounds. */
function roundsOf(alone: Fleet, crowd: Fleet): (i: number) => Promise<Round> {
  async function run(): Promise<Round> {
    const [idleAlone, idleCrowd] = await Promise.all([alone.idleCpuPerSecond(), crowd.idleCpuPerSecond()]);
    return {
      putAlone: await alone.cpuPerPut(idleAlone),
      putWithListeners: await crowd.cpuPerPut(idleCrowd),
      idleSidecar: idleCrowd / (LISTENERS + 1),
    };
  }
  const rounds: Promise<Round>[] = [];
  return (i) => (rounds[i] ??= run());
}

/** A Redis of its own, one sidecar that puts, and others that are watched. */
class Fleet {
  private puts = 0;

  private constructor(
    private readonly redis: RedisPeer,
    private readonly writer: Sidecar,
    private readonly watches: readonly ReturnType<Sidecar["client"]["watch"]>[],
  ) {}

  static async start(space: Workspace, pubsub: boolean, listeners: number): Promise<Fleet> {
    const redis = await startRedis(space, 0);
    const join = (): Promise<Sidecar> => Sidecar.start(space, { shared: { url: redis.url, pubsub } });
    const writer = await join();
    const watches = (await Promise.all(numbers(0, listeners).map(join))).map(({ client }) => client.watch(""));
    await Promise.all(watches.map((watch) => watch.next()));
    return new Fleet(redis, writer, watches);
  }

  /** It leaves out what the heartbeats take meanwhile, which depends on how long the puts take. */
  async cpuPerPut(idleCpuPerSecond: number): Promise<number> {
    const startedAt = performance.now();
    const cpu = await cpuOf(this.redis.program, () => repeat(CHANGES, () => this.spread()));
    return (cpu - (idleCpuPerSecond * (performance.now() - startedAt)) / 1000) / CHANGES;
  }

  async idleCpuPerSecond(): Promise<number> {
    return (await cpuOf(this.redis.program, () => sleep(IDLE_S * 1000))) / IDLE_S;
  }

  /** Makes one change, and waits until all have heard of it. */
  async spread(): Promise<void> {
    const i = this.puts++;
    const [{ outcome }, ...heard] = await Promise.all([
      this.writer.client.putEntry(person(i)),
      ...this.watches.map((watch) => watch.next()),
    ]);
    check(outcome, PutOutcome.PUT_OUTCOME_STORED);
    for (const { value } of heard) check(value?.dn, personDn(i));
  }
}

async function usedMemory({ client }: RedisPeer): Promise<number> {
  return Number(/used_memory:(\d+)/.exec(await client.info("memory"))?.[1]);
}
