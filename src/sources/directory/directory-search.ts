import { createHash } from "node:crypto";
import type { EntryCache } from "../../cache/entry-cache.js";
import { ifMatching } from "../../cache/search.js";
import { type DnKey, ROOT_KEY } from "../../ldap/dn.js";
import { everyItem, type FilterNode } from "../../ldap/filter-parser.js";
import type { Schema } from "../../ldap/schema.js";
import type { Clock } from "../../runtime/clock.js";
import { type Meter, SharedHolding } from "../../runtime/meter.js";
import { type Pacer, type Steps, waitFor } from "../../runtime/pacer.js";
import { isOutage } from "../../runtime/refusal.js";
import type { LdapClient } from "../ldap/ldap-client.js";
import { encodeFilter } from "../ldap/requests.js";
import type { Copies, Departure, Fetched } from "./copies.js";
import type { FetchedAttributes } from "./fetched-attributes.js";
import { Flights } from "./flights.js";
import type { Age, Freshness } from "./freshness.js";
import { type DirectoryQuery, type Ending, KEY_OVERHEAD_BYTES, type Matches } from "./matches.js";
import { MEMBERSHIP_TYPES } from "./memberships.js";
import { type Question, Questions } from "./questions.js";
import type { UpstreamSettings } from "./settings.js";

export interface SearchParts {
  readonly cache: EntryCache;
  readonly client: Pick<LdapClient, "search">;
  readonly copies: Copies;
  readonly attributes: FetchedAttributes;
  readonly freshness: Freshness;
  readonly settings: UpstreamSettings;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly pacer: Pacer;
}

type Match = Pick<Fetched, "key" | "encoded">;

interface Result {
  readonly matches: readonly Match[];
  readonly complete: boolean;
  readonly bytes: SharedHolding;
}

/** A search's result, by DN. The entries themselves are in the cache, or else the list is of no use. */
interface List {
  /** Undefined: the result is too large to share or keep. */
  readonly keys: readonly DnKey[] | undefined;
  readonly complete: boolean;
  readonly fetchedAt: number;
}

const LIST_BYTES = 32 * 2 ** 20;
const MAX_SHARED_BYTES = 8 * 2 ** 20;
const MATCH_OVERHEAD_BYTES = 250;

/** Sends searches to the directory, and keeps their results until something within their scope changes. */
export class DirectorySearch {
  private readonly flights = new Flights<Result | undefined>();
  private readonly lists = new Questions<List>(LIST_BYTES);

  constructor(private readonly parts: SearchParts) {}

  *run(query: DirectoryQuery, matches: Matches): Steps<Ending> {
    const question = yield* this.questionOf(query);
    const kept = yield* this.recall(question, query, "current", matches);
    if (kept !== undefined) return kept;

    let result: Result | undefined;
    try {
      const list = this.lists.get(question);
      if (list === undefined || list.keys !== undefined) result = yield* waitFor(this.fetch(question, query));
    } catch (error) {
      const old = isOutage(error) ? yield* this.recall(question, query, "overdue", matches) : undefined;
      if (old === undefined) throw error;
      return old;
    }
    return yield* result === undefined ? this.relay(query, matches) : send(result, matches, query.meter);
  }

  /** Hands `take` the matches, caching each, until it returns false. Says whether they were all there are. */
  *forEach(query: DirectoryQuery, departure: Departure, take: (fetched: Fetched) => Steps<boolean>): Steps<boolean> {
    const { cache, client, copies, settings } = this.parts;
    const pages = client.search({ ...query, base: query.base.text, attributes: settings.attributes }, query.signal);
    try {
      for (;;) {
        const { value: page } = yield* waitFor(pages.next());
        // All at once, so that a slow taker cannot make us cache them long after they were read.
        const fetched: Fetched[] = [];
        for (const entry of page?.entries ?? []) {
          fetched.push(yield* copies.keep(entry, departure));
          yield;
        }
        for (const each of fetched) if (!(yield* take(each))) return false;
        if (!page || page.end !== undefined) return page?.end === "complete";
        yield* waitFor(cache.levels.roomToWrite());
      }
    } finally {
      void pages.return().catch(() => {});
    }
  }

  entryChanged(key: DnKey): void {
    this.flights.entryChanged(key);
    this.lists.entryChanged(key);
  }

  /** Forgets the results that can change without an event in their scope. */
  forgetFragile(): void {
    this.entryChanged(ROOT_KEY);
  }

  forgetAll(): void {
    this.flights.clear();
    this.lists.clear();
  }

  /** A fragile question is filed under the whole tree, so that any change forgets it. */
  private *questionOf({ base, scope, filter, sizeLimit }: DirectoryQuery): Steps<Question> {
    const place = JSON.stringify([base.key, scope, sizeLimit]);
    const id = createHash("sha256")
      .update(place)
      .update(yield* encodeFilter(filter))
      .digest("base64");
    return (yield* this.isFragile(filter)) ? { base: ROOT_KEY, scope: "subtree", id } : { base: base.key, scope, id };
  }

  private *isFragile(filter: FilterNode): Steps<boolean> {
    const { attributes, schema } = this.parts;
    const isMembership = (name = ""): boolean => MEMBERSHIP_TYPES.includes(schema.describe(name).type.name);
    return !(
      (yield* attributes.canEvaluate(filter)) && (yield* everyItem(filter, (item) => !isMembership(item.attribute)))
    );
  }

  /** Sends a kept result straight from the cache, so a slow reader holds no copy. Undefined if some is missing. */
  private *recall(
    question: Question,
    query: DirectoryQuery,
    oldest: Exclude<Age, "void">,
    matches: Matches,
  ): Steps<Ending | undefined> {
    const { cache, freshness } = this.parts;
    const list = this.lists.get(question);
    if (list?.keys === undefined || !["current", oldest].includes(this.ageOf(list, question))) return undefined;
    const stale = oldest === "overdue" || freshness.isInDoubt;
    if (!(yield* this.stillMatch(list.keys, list.fetchedAt, query))) return undefined;
    for (const key of list.keys) {
      const held = this.lists.get(question) === list ? cache.peek(key) : undefined;
      if (held === undefined) return matches.resume() ? undefined : { complete: false, stale };
      yield* matches.add(key, held.encoded);
    }
    return { complete: list.complete && !matches.isCutShort, stale };
  }

  /** Without a live feed, another request may since have brought a version that the filter no longer takes. */
  private *stillMatch(keys: readonly DnKey[], listedAt: number, query: DirectoryQuery): Steps<boolean> {
    const { cache, attributes, freshness } = this.parts;
    const filter = freshness.isLive ? undefined : yield* attributes.compile(query.filter);
    for (const key of keys) {
      if (!cache.has(key)) return false;
      if (filter !== undefined && cache.index.fetchedAt(cache.index.locate(key)) > listedAt) {
        const held = cache.peek(key);
        if (held === undefined || !(yield* ifMatching(filter, held.encoded, query.meter))) return false;
      }
      yield;
    }
    return true;
  }

  private ageOf({ keys, fetchedAt }: List, question: Question): Age {
    const { freshness, settings, clock } = this.parts;
    if (keys?.length === 0) return clock.now() < fetchedAt + settings.negativeTtlMs ? "current" : "void";
    return question.base === ROOT_KEY ? freshness.unverifiedAgeOf(fetchedAt) : freshness.ageOf(fetchedAt);
  }

  /** Undefined: the result is too large to hold. */
  private fetch(question: Question, query: DirectoryQuery): Promise<Result | undefined> {
    const departure = this.parts.copies.depart();
    // Others may join, so the first caller must not cancel it.
    const shared = { ...query, signal: new AbortController().signal };
    return this.flights.share(
      question,
      async () => this.parts.pacer.run(this.gather(shared, departure)),
      (result) => {
        const keys = result?.matches.map(({ key }) => key).filter((key) => key !== undefined);
        const isCutByDirectory =
          result?.complete === false && (query.sizeLimit === 0 || keys?.length !== query.sizeLimit);
        if (isCutByDirectory || keys?.length !== result?.matches.length) return;
        const bytes = keys?.reduce((sum, key) => sum + KEY_OVERHEAD_BYTES + key.length, 0);
        this.lists.set(question, { keys, complete: result?.complete ?? false, fetchedAt: departure.at }, bytes);
      },
    );
  }

  private *gather(query: DirectoryQuery, departure: Departure): Steps<Result | undefined> {
    const matches: Match[] = [];
    let bytes = 0;
    const complete = yield* this.forEach(query, departure, function* (fetched): Steps<boolean> {
      matches.push(fetched);
      bytes += MATCH_OVERHEAD_BYTES + fetched.encoded.length;
      yield;
      return bytes <= MAX_SHARED_BYTES;
    });
    return bytes <= MAX_SHARED_BYTES ? { matches, complete, bytes: new SharedHolding(bytes) } : undefined;
  }

  /** A search of the caller's own, which goes at the caller's pace. */
  private *relay(query: DirectoryQuery, matches: Matches): Steps<Ending> {
    const complete = yield* this.forEach(query, this.parts.copies.depart(), function* (fetched): Steps<boolean> {
      yield* matches.add(fetched.key, fetched.encoded);
      return !matches.isCutShort;
    });
    return { complete, stale: false };
  }
}

function* send(result: Result, matches: Matches, meter: Meter): Steps<Ending> {
  result.bytes.join(meter);
  try {
    for (const { key, encoded } of result.matches) yield* matches.add(key, encoded);
  } finally {
    result.bytes.leave(meter);
  }
  return { complete: result.complete && !matches.isCutShort, stale: false };
}
