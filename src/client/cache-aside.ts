import { status } from "@grpc/grpc-js";
import { type GetEntryResponse, type PutEntryResponse, PutOutcome } from "../gen/ditcache/v1/entry_cache.js";
import { DitcacheError } from "./ditcache-error.js";
import { type CachedEntry, entryMessage, type NewEntry, type Placing, refMessage } from "./messages.js";
import type { CallOptions, PendingCall } from "./pending-call.js";

/** Reads an entry from its source. Undefined: there is none. If the source cannot say, it must throw. */
export type Loader = (dn: string) => Loaded | undefined | Promise<Loaded | undefined>;

export type Loaded = NewEntry | ({ readonly entry: NewEntry } & Omit<Placing, "fillToken">);

interface Cache {
  lookUp(dn: string, options: CallOptions): Promise<GetEntryResponse>;
  putEntry(entry: NewEntry, options: Placing & CallOptions): Promise<PutEntryResponse>;
}

/** The callers have their entry, and wait no longer than this for the cache to take it. */
const MAX_PUT_MS = 1000;

/** One run of a loader, which concurrent misses share. Times are counts of events. */
interface Flight {
  readonly fillToken: string;
  readonly beganAt: number;
  readonly landing: Promise<Landing>;
}

interface Landing {
  readonly cached: CachedEntry | undefined;
  /** The sidecar saw no change to the entry between the miss and this time. */
  readonly unchangedUntil: number;
}

/**
 * `getOrLoad`. A load may have read its source before a change that a later caller knows of, so
 * that caller takes the result only with proof that it is current, and otherwise starts again.
 */
export class CacheAside {
  private readonly flights = new Map<string, Flight>();
  private time = 0;

  constructor(private readonly cache: Cache) {}

  async read(dn: string, loader: Loader, call: PendingCall<CachedEntry | undefined>): Promise<CachedEntry | undefined> {
    const calledAt = ++this.time;
    const { timeoutMs, signal } = call;
    const deadline = performance.now() + timeoutMs;
    while (!call.isOver) {
      const { cached, fillToken, absent } = await this.cache.lookUp(dn, { timeoutMs, signal });
      if (cached !== undefined || absent || call.isOver) return cached as CachedEntry | undefined;
      call.waitsFor = "the loader";
      const flight = this.flights.get(dn) ?? this.lead(dn, loader, fillToken, call, deadline);
      const landing = await flight.landing;
      if (flight.beganAt > calledAt || flight.fillToken === fillToken || landing.unchangedUntil > calledAt)
        return landing.cached;
    }
    return undefined;
  }

  /** Nobody joins a flight after its leader has gone, so a loader that hangs blocks the DN no longer than that. */
  private lead(
    dn: string,
    loader: Loader,
    fillToken: string,
    call: PendingCall<CachedEntry | undefined>,
    deadline: number,
  ): Flight {
    const flight = { fillToken, beganAt: ++this.time, landing: this.load(dn, loader, fillToken, deadline) };
    const close = (): void => {
      if (this.flights.get(dn) === flight) this.flights.delete(dn);
    };
    this.flights.set(dn, flight);
    flight.landing.then(close, close);
    call.answer.then(close, close);
    return flight;
  }

  private async load(dn: string, loader: Loader, fillToken: string, deadline: number): Promise<Landing> {
    const loaded = await loader(dn);
    if (loaded === undefined || loaded === null) return { cached: undefined, unchangedUntil: 0 };
    const { entry, ...placing } = "entry" in loaded ? loaded : { entry: loaded, ref: undefined };
    const putAt = ++this.time;
    const leftMs = deadline - performance.now();
    const timeoutMs = leftMs > 0 ? Math.min(leftMs / 2, MAX_PUT_MS) : MAX_PUT_MS;
    const put = await this.cache.putEntry(entry, { ...placing, fillToken, timeoutMs }).catch(ignoreUnlessInvalid);
    const level = put?.outcome === PutOutcome.PUT_OUTCOME_STORED ? put.level : "";
    const ref = placing.ref && refMessage(placing.ref);
    // The put vouches for the DN that it names, which a loader that follows aliases may have changed.
    const isProven = put !== undefined && put.outcome !== PutOutcome.PUT_OUTCOME_OUTDATED && entry.dn === dn;
    return {
      cached: { entry: entryMessage(entry), ref, sizeBytes: 0, level, stale: false },
      unchangedUntil: isProven ? putAt : 0,
    };
  }
}

/** The caller has its entry whether or not the cache took it, but should hear of a malformed one. */
function ignoreUnlessInvalid(error: unknown): undefined {
  if (error instanceof DitcacheError && error.code !== status.INVALID_ARGUMENT) return undefined;
  throw error;
}
