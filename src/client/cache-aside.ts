import { status } from "@grpc/grpc-js";
import { type GetEntryResponse, type PutEntryResponse, PutOutcome } from "../gen/ditcache/v1/entry_cache.js";
import { DitcacheError } from "./ditcache-error.js";
import { type CachedEntry, entryMessage, type NewEntry, type PutSettings, refMessage } from "./messages.js";
import { copyOfEntry } from "./packed-answer.js";
import type { CallOptions, PendingCall } from "./pending-call.js";

/**
 * Reads an entry from its source. It returns undefined if the entry does not exist, and must throw if it cannot tell.
 */
export type Loader = (dn: string) => Loaded | undefined | Promise<Loaded | undefined>;

export type Loaded = NewEntry | ({ readonly entry: NewEntry } & Omit<PutSettings, "fillToken">);

interface Cache {
  lookUp(dn: string, options: CallOptions): Promise<GetEntryResponse>;
  putEntry(entry: NewEntry, options: PutSettings & CallOptions): Promise<PutEntryResponse>;
}

/** The longest that callers wait for the loaded entry to be cached. They get the entry even if the put times out. */
const MAX_PUT_MS = 1000;

/** One run of a loader, which concurrent misses share. Its times come from a counter (`CacheAside.time`). */
interface SharedLoad {
  readonly fillToken: string;
  readonly beganAt: number;
  readonly result: Promise<LoadResult>;
}

interface LoadResult {
  readonly cached: CachedEntry | undefined;
  /** The sidecar saw no change to the entry between the miss and this time. */
  readonly unchangedUntil: number;
}

/**
 * Implements `getOrLoad`, with one shared load for concurrent misses of a DN.
 *
 * A load that is already running may have read its source before a change that a later caller knows about. That caller
 * therefore accepts the result only if it is provably current: the load began after the call, or both misses got the
 * same fill token, or the sidecar saw no change before a put that was sent after the call. Otherwise the caller starts
 * again.
 */
export class CacheAside {
  private readonly loadsByDn = new Map<string, SharedLoad>();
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
      const shared = this.loadsByDn.get(dn) ?? this.startLoad(dn, loader, fillToken, call, deadline);
      const result = await shared.result;
      if (shared.beganAt > calledAt || shared.fillToken === fillToken || result.unchangedUntil > calledAt)
        return result.cached && copyOf(result.cached);
    }
    return undefined;
  }

  /**
   * Starts a load that other misses can join. They can join only until the call that started it ends, so a loader that
   * hangs does not block the DN for longer than that call's time-out.
   */
  private startLoad(
    dn: string,
    loader: Loader,
    fillToken: string,
    call: PendingCall<CachedEntry | undefined>,
    deadline: number,
  ): SharedLoad {
    const shared = { fillToken, beganAt: ++this.time, result: this.load(dn, loader, fillToken, deadline) };
    const close = (): void => {
      if (this.loadsByDn.get(dn) === shared) this.loadsByDn.delete(dn);
    };
    this.loadsByDn.set(dn, shared);
    shared.result.then(close, close);
    call.answer.then(close, close);
    return shared;
  }

  private async load(dn: string, loader: Loader, fillToken: string, deadline: number): Promise<LoadResult> {
    const loaded = await loader(dn);
    if (loaded === undefined || loaded === null) return { cached: undefined, unchangedUntil: 0 };
    const { entry, ...settings } = "entry" in loaded ? loaded : { entry: loaded, ref: undefined };
    const putAt = ++this.time;
    const leftMs = deadline - performance.now();
    const timeoutMs = leftMs > 0 ? Math.min(leftMs / 2, MAX_PUT_MS) : MAX_PUT_MS;
    const put = await this.cache.putEntry(entry, { ...settings, fillToken, timeoutMs }).catch(ignoreUnlessInvalid);
    const level = put?.outcome === PutOutcome.PUT_OUTCOME_STORED ? put.level : "";
    const ref = settings.ref && refMessage(settings.ref);
    // The put's outcome proves freshness only for the DN that was put. A loader that follows aliases may return
    // another.
    const isProven = put !== undefined && put.outcome !== PutOutcome.PUT_OUTCOME_OUTDATED && entry.dn === dn;
    return {
      cached: { entry: entryMessage(entry), ref, sizeBytes: 0, level, stale: false },
      unchangedUntil: isProven ? putAt : 0,
    };
  }
}

/** Callers that share a load may each alter what they get. */
function copyOf(cached: CachedEntry): CachedEntry {
  return { ...cached, entry: copyOfEntry(cached.entry), ref: cached.ref && { ...cached.ref } };
}

/**
 * Ignores a failed put, since the caller gets the entry anyway. A malformed entry is a bug, so that error is thrown.
 */
function ignoreUnlessInvalid(error: unknown): undefined {
  if (error instanceof DitcacheError && error.code !== status.INVALID_ARGUMENT) return undefined;
  throw error;
}
