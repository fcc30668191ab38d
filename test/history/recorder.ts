import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { connect, PutOutcome } from "../../src/client/index.js";
import { configOf } from "../support/cache.js";
import { description } from "../support/client.js";
import { entry, range, startSidecar, tempDir } from "../support/sidecar.js";
import type { Event } from "./checker.js";

const CLIENTS = 4;
const NEAR_CACHED_CLIENTS = 2;
const NEAR_CACHE = { maxEntries: 8, maxSilenceMs: 500 };
const CALLERS_EACH = 3;
const DNS = ["o=t", "ou=a,o=t", "cn=1,ou=a,o=t", "cn=2,ou=a,o=t", "cn=1,ou=b,o=t", "cn=2,ou=b,o=t"];
const IDS = ["x:1", "x:2", "x:3", "y:1", "y:2"];

/** A version's colour decides which level takes it. */
const colour = (name) => [`(sn=${name})`];
const disk = { name: "d", type: "disk", persistent: true };
const AT_START = [{ name: "m", include_filters: colour("red") }, disk];
const SWAPS = [
  [{ name: "m", includeFilters: colour("red") }, disk],
  [{ ...disk, maxEntries: 3, policy: "lru" }],
  [{ type: "null", includeFilters: colour("blue") }, { type: "soft", includeFilters: colour("red") }, disk],
  [
    { ...disk, name: "e", includeFilters: colour("green") },
    { ...disk, ttl: "50ms" },
  ],
  [{ maxEntries: 2, policy: "fifo", excludeFilters: colour("green") }, { ...disk, disabled: true }, { type: "disk" }],
];

const WEIGHTS = {
  read: 30,
  readById: 12,
  search: 4,
  put: 22,
  brief: 4,
  fill: 12,
  remove: 6,
  subtree: 2,
  backend: 1,
  swap: 1,
};
const kinds = fc.constantFrom(...Object.entries(WEIGHTS).flatMap(([kind, weight]) => Array(weight).fill(kind)));
const steps = fc.tuple(kinds, fc.constantFrom(...DNS), fc.constantFrom(...IDS), fc.nat(59));

const now = () => performance.now();
const refOf = (id) => ({ backendId: id.split(":")[0], entryId: BigInt(id.split(":")[1]) });
const idOf = (ref) => ref && `${ref.backendId}:${ref.entryId}`;
const OUTCOMES = { [PutOutcome.PUT_OUTCOME_STORED]: "stored", [PutOutcome.PUT_OUTCOME_OUTDATED]: "outdated" };

/** Runs sidecars on one data directory, one after another, and kills each under traffic. */
export class Recorder {
  history: Event[] = [];
  /** Calls that failed while the sidecar ran. There should be none. */
  failures: string[] = [];
  restoredEntries = 0;
  nearCacheHits = 0;
  rounds = 0;
  /** For each client with a near cache: its number, and when it last began a put that has been answered. */
  private readonly nearClients = new WeakMap<object, { number: number; syncedAt: number }>();
  private nearClientCount = 0;
  private readonly dataDir = tempDir();
  private versions = 0;

  async round() {
    const sidecar = await startSidecar({ args: ["--data-dir", this.dataDir], levels: AT_START });
    const clients = range(CLIENTS).map(() => connect(sidecar.address, { timeoutMs: 60_000 }));
    for (const _ of range(NEAR_CACHED_CLIENTS)) {
      clients.push(connect(sidecar.address, { timeoutMs: 60_000, nearCache: NEAR_CACHE }));
      this.nearClients.set(clients.at(-1), { number: this.nearClientCount++, syncedAt: -Infinity });
    }
    const seed = fc.readConfigureGlobal().seed + this.rounds++;
    const drawn = fc.sample(steps, { seed, numRuns: 700, unbiased: true });
    let isKilled = false;

    const play = async (script, onStep = () => {}) => {
      const callers = clients.flatMap((client) => range(CALLERS_EACH).map(() => client));
      const call = async (client) => {
        while (script.length > 0 && !isKilled) {
          onStep(script.length);
          await this.perform(client, script.pop()).catch((error) => isKilled || this.failures.push(error.message));
        }
      };
      await Promise.all(callers.map(call));
    };
    let killing: Promise<unknown> | undefined;
    async function kill() {
      await sleep(seed % 5);
      isKilled = true;
      await sidecar.stop("SIGKILL");
      for (const client of clients) client.close();
    }

    this.restoredEntries += await this.snapshot(clients[0]);
    await play(DNS.map((dn) => ["read", dn]));
    await play(drawn.splice(0, 300));
    await this.snapshot(clients[0]);
    await play(drawn, (left) => {
      if (left === 200) killing = kill();
    });
    await killing;
    for (const client of clients) this.nearCacheHits += client.nearCacheStats?.hits ?? 0;
    // What had no answer could take effect until the process was gone.
    for (const event of this.history) if (event.end === Infinity) event.end = now();
    for (const raw of [sidecar.cache, sidecar.map, sidecar.admin]) raw.raw.close();
  }

  private async perform(client, [kind, dn, id, number]) {
    // A near cache has something to answer only if a read is repeated.
    for (const _ of range(this.nearClients.has(client) ? 3 : 1)) {
      if (kind === "read") await this.read(client, dn);
      if (kind === "readById") await this.read(client, id);
    }
    if (kind === "search") await this.search(client);
    if (kind === "put" || kind === "brief")
      await this.put(client, dn, id, number, { ttlMs: kind === "brief" ? 5 : undefined });
    if (kind === "remove") await this.remove(client, { dn }, () => client.removeEntry(dn));
    if (kind === "subtree") await this.remove(client, { base: dn }, () => client.clearSubtree(dn));
    if (kind === "backend") await this.remove(client, { backend: id[0] }, () => client.clearBackend(id[0]));
    if (kind === "swap") await client.admin.applyConfig(configOf(SWAPS[number % SWAPS.length]));
    if (kind !== "fill") return;
    const { fillToken } = await this.read(client, dn);
    const tokenAt = now();
    await sleep(number % 8);
    if (fillToken) await this.put(client, dn, id, number, { fillToken, tokenAt });
  }

  private async read(client, asked) {
    const start = now();
    const near = this.nearClients.get(client);
    const terms = near && {
      nearClient: near.number,
      currentAt: Math.max(near.syncedAt, start - NEAR_CACHE.maxSilenceMs),
    };
    const found = await client.lookUp(asked.includes("=") ? asked.toUpperCase() : refOf(asked));
    const { cached } = found;
    if (cached)
      this.history.push({
        kind: "read",
        asked,
        dn: cached.entry.dn,
        id: idOf(cached.ref),
        version: description(cached),
        start,
        end: now(),
        ...terms,
      });
    return found;
  }

  private async search(client) {
    const start = now();
    for await (const { dn, attributes } of client.search("")) {
      const [version, id] = attributes.map(({ values }) => values[0]);
      this.history.push({ kind: "read", dn, id, version, start, end: now() });
    }
  }

  private async put(client, dn, id, number, { ttlMs, fillToken, tokenAt }) {
    const version = `v${++this.versions}`;
    const put = { kind: "put", dn, id, version, ttlMs, tokenAt, outcome: "unknown", start: now(), end: Infinity };
    const near = this.nearClients.get(client);
    this.history.push(Object.assign(put, { nearClient: near?.number }));
    const sent = entry(dn, { description: version, uid: id, sn: ["red", "green", "blue"][number % 3] });
    const { outcome } = await client.putEntry(sent, { ref: refOf(id), ttlMs, fillToken });
    Object.assign(put, { outcome: OUTCOMES[outcome] ?? "not stored", end: now() });
    if (near) near.syncedAt = Math.max(near.syncedAt, put.start);
  }

  private async remove(client, scope, send) {
    const removal = { kind: "removal", ...scope, isAnswered: false, start: now(), end: Infinity };
    this.history.push(Object.assign(removal, { nearClient: this.nearClients.get(client)?.number }));
    await send();
    Object.assign(removal, { isAnswered: true, end: now() });
  }

  private async snapshot(client) {
    const [start, held] = [now(), []];
    for await (const line of client.admin.dump()) {
      const [dn, number, backend] = line.split(":");
      const id = `${backend}:${number}`;
      held.push({ dn, id, idOfDn: idOf(await client.getEntryId(dn)), dnOfId: await client.getEntryDn(refOf(id)) });
    }
    this.history.push({ kind: "snapshot", held, start, end: now() });
    return held.length;
  }
}
