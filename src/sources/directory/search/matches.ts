import type { Dn } from "../../../cache/record.js";
import type { Scope } from "../../../cache/search.js";
import type { FilterNode } from "../../../ldap/filter/filter-parser.js";
import type { SearchEnd } from "../../../ldap/protocol/results.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Meter } from "../../../runtime/memory/meter.js";
import { UNMETERED } from "../../../runtime/memory/meter.js";
import { Refusal } from "../../../runtime/refusal.js";
import type { Basis } from "../freshness.js";

export interface SearchQuery {
  readonly base: Dn;
  readonly scope: Scope;
  readonly filter: FilterNode;
  /** Zero: none. */
  readonly sizeLimit: number;
  /** Set if the caller wants attributes that the cached entries lack. */
  readonly attributes?: readonly string[] | undefined;
  readonly signal: AbortSignal;
  readonly meter: Meter;
}

/** For a search that other callers may join, or that outlives the call which caused it. */
export function withoutCaller(query: Omit<SearchQuery, "signal" | "meter">): SearchQuery {
  return { ...query, signal: new AbortController().signal, meter: UNMETERED };
}

/** Lets a caller that has kept an answer find out cheaply whether it still holds. */
export interface Validator {
  /** The memory that it keeps alive, beyond a few small objects. */
  readonly bytes: number;
  /** True only if the same search would get the same current answer now, and no refresh waits for such a search. */
  isUnchanged(): boolean;
}

export interface SearchOutcome {
  readonly end: SearchEnd;
  readonly basis: Basis;
  /** Only for some answers from the cache. */
  readonly validator?: Validator | undefined;
}

/** Takes an encoded entry, and copies it before it pauses. */
export type Sink = (encoded: Uint8Array) => Steps<void>;

const MAX_REMEMBERED = 200_000;
/** This many keys are remembered even when memory is low. */
const ASSURED_REMEMBERED = 1000;
/** What a key takes in a set, beyond its text. */
const KEY_OVERHEAD_BYTES = 48;

/** Passes on a search's matches, each once and up to its limit, so that one source can take over from another. */
export class Matches {
  /** There was one more than the limit. */
  isCutShort = false;
  private count = 0;
  private readonly sent = new Set<string>();
  private sentBytes = 0;
  private record: "kept" | "needed" | "dropped" = "kept";

  constructor(
    private readonly sink: Sink,
    private readonly query: Pick<SearchQuery, "sizeLimit" | "meter">,
    private readonly identityOf: (dn: string) => string,
  ) {}

  /** How the search ends for the caller, given how its source ended. */
  endAfter(end: SearchEnd): SearchEnd {
    return this.isCutShort ? "size_limit" : end;
  }

  /** Lets another source take over. False if there were too many to tell which were sent. */
  resume(): boolean {
    if (this.record === "dropped")
      throw new Refusal("exhausted", "entries changed during a long search, and memory was too short to resume it");
    if (this.count > 0) this.record = "needed";
    return this.count <= MAX_REMEMBERED;
  }

  *add(dn: string | undefined, encoded: Uint8Array): Steps<void> {
    const key = dn === undefined ? undefined : this.identityOf(dn);
    if (key !== undefined && this.sent.has(key)) return;
    this.isCutShort = this.query.sizeLimit > 0 && this.count === this.query.sizeLimit;
    if (this.isCutShort) return;
    if (++this.count <= MAX_REMEMBERED && key !== undefined) this.remember(key);
    yield* this.sink(encoded);
  }

  private remember(key: string): void {
    if (this.record === "dropped") return;
    const { meter } = this.query;
    if (this.record === "kept" && this.sent.size >= ASSURED_REMEMBERED && meter.isMemoryLow && meter.isContended) {
      // Few searches need to resume, and one that kept this much memory now would be ended.
      this.record = "dropped";
      this.sent.clear();
      meter.release(this.sentBytes);
    } else {
      this.sent.add(key);
      this.sentBytes += KEY_OVERHEAD_BYTES + key.length;
      meter.hold(KEY_OVERHEAD_BYTES + key.length);
    }
  }
}
