import type { DnKey } from "../../../ldap/dn/dn.js";
import { overlaps } from "../../../ldap/dn/dn.js";
import type { Tagged } from "../../../runtime/tagged-cache.js";
import { TaggedCache } from "../../../runtime/tagged-cache.js";
import type { Dependencies } from "./dependencies.js";
import type { Tag } from "./tags.js";
import { tags } from "./tags.js";

/** What to keep of an answer. */
export interface Keepable<Value> {
  readonly value: Value;
  /** For the entries that it holds. */
  readonly tags: readonly Tag[];
  readonly bytes: number;
}

export interface StoredResult
  extends Tagged,
    Pick<Dependencies, "base" | "scope" | "filter" | "isLinked" | "memberHash"> {
  readonly value: unknown;
}

/** Names a result, and remembers where it was last found. */
export interface ResultHandle {
  readonly id: string;
  last?: StoredResult | undefined;
}

export interface Fetch<Answer, Value> {
  readonly dependencies: Dependencies;
  ask(): Promise<Answer>;
  /** Undefined if the answer may not be kept. */
  toKeep(answer: Answer): Keepable<Value> | undefined;
  /** Runs in the step in which the value is kept. */
  onKept?(value: Value): void;
  /** Runs after a value has been kept that replaces one which no change had dropped. */
  onReplaced?(before: Value, after: Value): void;
}

interface Flight {
  readonly startedAt: number;
  readonly ended: Promise<{ readonly answer: unknown; readonly isCurrent: boolean }>;
}

/** More would make a pause, so the whole store is dropped instead, which takes none. */
const MAX_DROPPED_AT_ONCE = 10_000;
const MAX_LOGGED_TAGS = 100_000;
const MAX_WATCHED_TYPES = 200;

/** Keeps answers of the directory until a change touches one of their tags, and lets callers share a request. */
export class ResultStore {
  /** The attribute types that the kept and awaited answers depend on. */
  readonly watchedTypes: Set<string> = new Set();
  private readonly cache: TaggedCache<StoredResult>;
  private readonly flights = new Map<string, Flight>();
  private readonly listeners: ((id: string | undefined) => void)[] = [];
  private flightCount = 0;
  /** Counts the changes. While requests are under way, `touchedAt` has the last one for each tag. */
  private now = 0;
  private readonly touchedAt = new Map<Tag, number>();
  private clearedAt = 0;

  constructor(maxBytes: number) {
    this.cache = new TaggedCache(maxBytes);
    this.cache.onDeparture = (id): void => {
      for (const listener of this.listeners) listener(id);
    };
  }

  /** Each kind of value must have IDs of its own. */
  get<Value>(id: string): Value | undefined {
    return this.cache.get(id)?.value as Value | undefined;
  }

  /** As `get`, and quicker when the same handle is used again. */
  getBy<Value>(handle: ResultHandle): Value | undefined {
    if (handle.last === undefined || !this.cache.use(handle.last)) handle.last = this.cache.get(handle.id);
    return handle.last?.value as Value | undefined;
  }

  /** The listener hears the ID of each result that leaves, or undefined when all do. */
  whenOutdated(listener: (id: string | undefined) => void): void {
    this.listeners.push(listener);
  }

  /** Returns a test of whether all these results are still kept. It looks at them only after some result has left. */
  watch(results: readonly StoredResult[]): () => boolean {
    const { cache } = this;
    let checkedAt = -1;
    return (): boolean => {
      if (checkedAt !== cache.departures && results.every((result) => cache.use(result))) checkedAt = cache.departures;
      return checkedAt === cache.departures;
    };
  }

  /** Asks the directory, or joins a request whose answer no change has outdated. */
  async fetch<Answer, Value>(id: string, fetch: Fetch<Answer, Value>): Promise<Answer> {
    const calledAt = this.now;
    for (let flight = this.flights.get(id); flight !== undefined; flight = this.flights.get(id)) {
      // Without this, it would wait for an answer that is known to be of no use.
      if (this.isTouched(fetch.dependencies.tags, flight.startedAt, calledAt)) break;
      const { answer, isCurrent } = await flight.ended;
      if (isCurrent || flight.startedAt >= calledAt) return answer as Answer;
    }
    const flight = { startedAt: this.now, ended: this.fly(id, fetch) };
    this.flights.set(id, flight);
    try {
      return (await flight.ended).answer;
    } finally {
      if (this.flights.get(id) === flight) this.flights.delete(id);
    }
  }

  readonly countWith = (tag: Tag): number => this.cache.countWith(tag);

  drop(tag: Tag): void {
    if (this.cache.countWith(tag) > MAX_DROPPED_AT_ONCE) return void this.clear();
    for (const result of this.touch(tag)) this.cache.delete(result);
  }

  /** Outdates the requests under way that have this tag. Returns the kept results that have it, for the caller to sift. */
  touch(tag: Tag): Iterable<StoredResult> {
    this.now++;
    if (this.touchedAt.size >= MAX_LOGGED_TAGS) this.outdateFlights();
    if (this.flightCount > 0) this.touchedAt.set(tag, this.now);
    return this.cache.with(tag);
  }

  delete(result: StoredResult): void {
    this.cache.delete(result);
  }

  /** Drops the results that could hold an entry at or below this key, or that depend on entries outside their scope. */
  dropSubtree(key: DnKey): void {
    if (this.cache.size > MAX_DROPPED_AT_ONCE) return void this.clear();
    this.outdateFlights();
    for (const result of this.cache.all()) if (overlaps(result.base, key) || result.isLinked) this.cache.delete(result);
  }

  clear(): void {
    this.cache.clear();
    this.watchedTypes.clear();
    this.outdateFlights();
  }

  private async fly<Answer, Value>(
    id: string,
    { dependencies, ask, toKeep, onKept, onReplaced }: Fetch<Answer, Value>,
  ): Promise<{ answer: Answer; isCurrent: boolean }> {
    const startedAt = this.now;
    const { base, scope, filter, types, isLinked, memberHash } = dependencies;
    const hasRoom = new Set([...this.watchedTypes, ...types]).size <= MAX_WATCHED_TYPES;
    for (const type of hasRoom ? types : []) this.watchedTypes.add(type);
    this.flightCount++;
    try {
      const answer = await ask();
      const kept = toKeep(answer);
      const all = [...(hasRoom ? dependencies.tags : [tags.anything]), ...(kept?.tags ?? [tags.anything])];
      if (this.isTouched(all, startedAt, this.now)) return { answer, isCurrent: false };
      const before = this.cache.get(id);
      this.cache.delete(before);
      if (kept === undefined) return { answer, isCurrent: true };
      const bytes = kept.bytes + base.length + (filter?.length ?? 0);
      const { value } = kept;
      const result = { id, tags: all, bytes, isUsed: false, base, scope, filter, isLinked, memberHash, value };
      if (this.cache.add(result)) onKept?.(value);
      if (before !== undefined) onReplaced?.(before.value as Value, value);
      return { answer, isCurrent: true };
    } finally {
      if (--this.flightCount === 0) this.touchedAt.clear();
    }
  }

  /** Whether the last change to one of the tags came after `since`, and no later than `until`. */
  private isTouched(all: readonly Tag[], since: number, until: number): boolean {
    const isBetween = (at = 0): boolean => since < at && at <= until;
    return (
      isBetween(this.clearedAt) || (this.touchedAt.size > 0 && all.some((tag) => isBetween(this.touchedAt.get(tag))))
    );
  }

  private outdateFlights(): void {
    this.clearedAt = ++this.now;
    this.touchedAt.clear();
  }
}
