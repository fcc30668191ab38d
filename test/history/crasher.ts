import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect } from "vitest";
import { connect } from "../../src/client/index.js";
import { configOf } from "../support/cache.js";
import { description } from "../support/client.js";
import { ANY_PORTS, BIN, entry, eventually, launch, range, tempDir, tempFile } from "../support/sidecar.js";
import { CrashModel } from "./crash-model.js";

const ENTRIES = 8000;
const WRITERS = 3;
const BATCH = 100;

const dnOf = (i: number) => `cn=${i},ou=${i % 4},o=t`;
const idOf = (i: number) => `b${(i >> 2) % 2}:${i}`;
const refOf = (id: string) => ({ backendId: id.split(":")[0], entryId: BigInt(id.split(":")[1]) });

/** An eighth of the versions are red, so a put often takes an entry from one store to another. */
const disk = { name: "d", type: "disk", persistent: true };
const red = { ...disk, name: "red", includeFilters: ["(sn=red)"] };
const AT_START = [{ ...disk, name: "red", include_filters: red.includeFilters }, disk];
const SWAPS = [
  [disk],
  [red, { ...disk, bufferSize: "4MiB" }],
  [{ ...red, type: "memory", persistent: false }, disk],
  [red, { ...disk, ttl: "1h", maxEntries: ENTRIES / 2 }],
  [{ ...disk, name: "other", excludeFilters: ["(sn=red)"] }, disk],
];

export const ACTS = ["writes", "subtree", "swap", "backend", "swap", "all"] as const;
type Act = (typeof ACTS)[number];

/** Runs sidecars on one data directory, one after another, and checks all that each serves against the model. */
export class Crasher {
  readonly model = new CrashModel();
  /** Words to put before the sidecar's command. */
  wrapper: string[] = [];
  /** Modules of this folder to load into the sidecar. */
  preloads: string[] = [];
  entryCount = ENTRIES;
  address: string;
  sidecar: ReturnType<typeof launch>;
  client: ReturnType<typeof connect>;
  private held = new Set<string>();
  private readonly config = tempFile("config.yaml", JSON.stringify({ cache: { levels: AT_START } }));
  private readonly draws = fc.sample(fc.nat(), { numRuns: 99_991, unbiased: true });
  private drawCount = 0;
  /** Swaps have draws of their own, so that which ones a run makes does not depend on its timing. */
  private swapCount = 0;

  constructor(readonly dataDir = tempDir()) {}

  draw(below: number) {
    return this.draws[this.drawCount++ % this.draws.length] % below;
  }

  get warnings(): string[] {
    return this.sidecar.stderr.split("\n").filter((line) => line !== "" && !line.includes('"level":"info"'));
  }

  /** Starts a sidecar, checks it, and returns how many entries it restored. */
  async start() {
    const sidecar = this.launch();
    const address = await eventually(() => {
      const found = /"grpc":\["([^"]+)/.exec(sidecar.stderr)?.[1];
      if (found === undefined && !this.hasEnded) throw new Error(`not ready: ${sidecar.stderr}`);
      return found;
    }, 60_000);
    if (address === undefined) throw new Error(`it did not start: ${sidecar.child.signalCode} ${sidecar.stderr}`);
    this.address = address;
    this.client = connect(address, { timeoutMs: 60_000 });
    return this.check();
  }

  get hasEnded() {
    return (this.sidecar.child.exitCode ?? this.sidecar.child.signalCode) !== null;
  }

  async kill() {
    await this.sidecar.stop("SIGKILL");
    this.client?.close();
    this.model.processEnded();
  }

  async killDuringRestore() {
    const runFile = join(this.dataDir, ".ditcache", "run");
    const run = () => existsSync(runFile) && readFileSync(runFile, "utf8");
    const before = run();
    this.launch();
    await eventually(() => expect(run()).not.toBe(before));
    await sleep(this.draw(200));
    await this.kill();
  }

  /** Reads everything by search, by DN and by ID. Returns how many entries there are. */
  async check() {
    const { client, model } = this;
    const versionOf = (found) => ({
      dn: found.dn,
      id: found.attributes[1].values[0],
      text: description({ entry: found }),
    });
    const served = [];
    for await (const found of client.search("")) served.push(versionOf(found));
    this.held = new Set(served.map(({ dn }) => dn));
    const count = served.length;
    const faults = new Set(served.map(({ id }) => id)).size === count && this.held.size === count ? [] : ["two copies"];
    async function read(key: string) {
      const cached = await client.getEntry(key.includes("=") ? key : refOf(key));
      if (cached === undefined) return;
      const version = { ...versionOf(cached.entry), id: `${cached.ref.backendId}:${cached.ref.entryId}` };
      if (key !== version.dn && key !== version.id) faults.push(`${key} led to ${version.dn}`);
      served.push(version);
    }
    for (const keyOf of [dnOf, idOf])
      for (let i = 0; i < this.entryCount; i += 1000) await Promise.all(range(1000).map((j) => read(keyOf(i + j))));
    expect([...faults, ...served.flatMap((version) => model.faultOf(version) ?? [])].slice(0, 5)).toEqual([]);
    return count;
  }

  /** Puts the entries that the last check did not find. */
  async refill() {
    const missing = range(this.entryCount).filter((i) => !this.held.has(dnOf(i)));
    while (missing.length > 0) await this.send(missing.splice(0, 5 * BATCH).map((i) => ({ dn: dnOf(i), id: idOf(i) })));
  }

  /** Replaces and removes some entries. One put in ten takes another entry's ID. */
  write(count = BATCH) {
    const places = range(count).map(() => {
      const i = this.draw(this.entryCount);
      return { dn: dnOf(i), id: idOf(this.draw(10) === 0 ? this.draw(this.entryCount) : i) };
    });
    const removed = range(count / 10).map(() => dnOf(this.draw(this.entryCount)));
    return this.send(places, removed);
  }

  /** Kills the sidecar a moment into the act, while others write. Says whether the act was still unanswered. */
  async killDuring(act: Act) {
    let [isKilled, isAnswered] = [false, false];
    const failures = [];
    const note = (error) => isKilled || failures.push(error.message);
    const writing = range(WRITERS).map(async () => {
      for (let i = 0; i < 1000 && !isKilled; i++) await this.write().catch(note);
    });
    await this.write();
    const acting = this.perform(act).then(() => (isAnswered = true), note);
    // One kill in four comes right after the answer, which is when an answer given too early shows.
    await (this.draw(4) === 0 ? acting : Promise.race([acting, sleep(this.draw(act === "swap" ? 400 : 120))]));
    isKilled = true;
    await this.kill();
    await Promise.all([acting, ...writing]);
    expect(failures).toEqual([]);
    return !isAnswered;
  }

  perform(act: Act): Promise<unknown> {
    const { client, model } = this;
    const [base, backend] = [`ou=${this.draw(4)},o=t`, `b${this.draw(2)}`];
    // The second finds nothing left to do, so it is answered while the first still works through its slices.
    const twice = (name, send) => Promise.race(range(2).map(() => model.change([name], send)));
    if (act === "subtree") return twice(base, () => client.clearSubtree(base));
    if (act === "backend") return twice(backend, () => client.clearBackend(backend));
    if (act === "all") return twice("", () => client.clear());
    if (act === "swap") return client.admin.applyConfig(configOf(SWAPS[this.draws[this.swapCount++] % SWAPS.length]));
    return this.write(10 * BATCH);
  }

  private launch() {
    const preloads = [...this.preloads, ...(this.draw(4) === 0 ? [] : ["slow-disk.js"])];
    const imports = preloads.flatMap((name) => ["--import", new URL(name, import.meta.url).href]);
    const serve = [BIN, "serve", ...ANY_PORTS, "--config", this.config, "--data-dir", this.dataDir];
    const [command, ...words] = [...this.wrapper, process.execPath, ...imports, ...serve];
    this.sidecar = launch(command, words);
    return this.sidecar;
  }

  private async send(places, removed: string[] = []) {
    const { client, model } = this;
    const put = (dn, id, text) =>
      client.putEntry(entry(dn, { description: text, uid: id, sn: this.draw(8) === 0 ? "red" : "blue" }), {
        ref: refOf(id),
      });
    await Promise.all([
      ...places.map(({ dn, id }) => model.put(dn, id, (text) => put(dn, id, text))),
      ...removed.map((dn) => model.change([dn], () => client.removeEntry(dn))),
    ]);
  }
}

/**
 * Returns, for each round, what was under way at the kill and how many entries the next sidecar restored. After `count`
 * rounds it repeats the acts that no kill has yet cut short, for at most `spareCount` more.
 */
export async function crashRounds(count: number, spareCount = 0) {
  const crasher = new Crasher();
  const rounds = [];
  await crasher.start();
  const isMissing = (kind: Act) => !rounds.some(({ act, wasCutShort }) => act === kind && wasCutShort);
  for (const round of range(count + spareCount)) {
    const act = round < count ? ACTS[round % ACTS.length] : ACTS.find(isMissing);
    if (act === undefined) break;
    await crasher.refill();
    if (round % 7 === 6) await crasher.perform("swap");
    const wasCutShort = await crasher.killDuring(act);
    const isKilledAgain = round % 5 === 4;
    if (isKilledAgain) await crasher.killDuringRestore();
    const restoredCount = await crasher.start();
    // A store that was being made or removed has no seal, and one whose run had only begun has the wrong one.
    if (act !== "swap" && !isKilledAgain) expect(crasher.warnings).toEqual([]);
    rounds.push({ act, wasCutShort, restoredCount });
  }
  await crasher.kill();
  return rounds;
}
