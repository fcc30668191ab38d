import type { PutOutcome } from "../../../cache/counts.js";
import type { EntryCache } from "../../../cache/entry-cache.js";
import type { EqualityIndex } from "../../../cache/index/equality-index.js";
import type { Slot } from "../../../cache/index/slot.js";
import type { Dn } from "../../../cache/record.js";
import { type DnKey, isAtOrBelow, keyOrNone } from "../../../ldap/dn/dn.js";
import type { Entry } from "../../../ldap/entry.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../../runtime/clock.js";
import { encodeEntryInSteps } from "../../../wire/large-entry.js";
import type { Age, Freshness } from "../freshness.js";
import type { FetchedAttributes } from "./fetched-attributes.js";

/** When a request left, by the clock and by the cache's changes. */
export interface FetchStart {
  readonly at: number;
  readonly fillToken: string;
}

/** An entry as the directory sent it, less its secrets. */
export interface Fetched {
  /** Undefined if we cannot read its DN, or that lies outside the base. */
  readonly key: DnKey | undefined;
  readonly encoded: Uint8Array;
  readonly outcome: PutOutcome;
  /** Another sidecar fetched it, some time ago. */
  readonly isBorrowed?: boolean;
}

export interface CopiesDeps {
  readonly cache: EntryCache;
  readonly base: Dn;
  readonly attributes: FetchedAttributes;
  readonly freshness: Freshness;
  readonly index: EqualityIndex;
  readonly schema: Schema;
  readonly clock: Clock;
}

/** The directory's entries in the cache: how they get there, and how old they are. */
export class CachedCopies {
  /** Set while a mirror sees to it that the copies are renewed. Otherwise those that no feed covers expire. */
  areRenewed = false;
  /** No copy that lacks an expiry was fetched before this. */
  lastingSince: number = Infinity;
  /** Runs before the first such copy is stored. */
  onFirstLasting: () => void = () => {};

  constructor(private readonly deps: CopiesDeps) {}

  startFetch(): FetchStart {
    return { at: this.deps.clock.now(), fillToken: this.deps.cache.issueFillToken() };
  }

  /** Caches an entry, unless a change or a later fetch has overtaken it. */
  *keep(sent: Entry, { at, fillToken }: FetchStart, latestExpiry: number = Infinity): Steps<Fetched> {
    const { cache, base, attributes, freshness, index, schema, clock } = this.deps;
    const entry = attributes.admit(sent);
    const encoded = yield* encodeEntryInSteps(entry);
    const key = keyOrNone(entry.dn, schema);
    if (key === undefined || !isAtOrBelow(key, base.key)) return { key: undefined, encoded, outcome: "filtered" };
    const terms = yield* index.termsOf(entry);

    // From here on it does not pause.
    if (cache.has(key) && cache.index.fetchedAt(cache.index.locate(key)) > at)
      return { key, encoded, outcome: "already_present" };

    const lasts = latestExpiry === Infinity && (freshness.isLive || this.areRenewed);
    if (lasts && at < this.lastingSince) {
      this.lastingSince = at;
      this.onFirstLasting();
    }
    const expiresAt = Math.min(latestExpiry, lasts ? Infinity : Math.max(at + freshness.lifeMs, clock.now() + 1));
    const { outcome } = cache.put({ key, encoded, fillToken, fetchedAt: at, expiresAt });
    if (outcome === "stored") index.set(cache.index.locate(key), terms);
    return { key, encoded, outcome };
  }

  /** The directory has no such entry, so a copy fetched before then must go. */
  dropIfOlder(slot: Slot, than: number): void {
    const { index } = this.deps.cache;
    if (index.isLive(slot) && index.fetchedAt(slot) < than) index.drop(slot, "removed");
  }

  ageOf(slot: Slot): Age {
    const { cache, freshness } = this.deps;
    if (freshness.isLive) return "current";
    const fetchedAt = cache.index.fetchedAt(slot);
    // A restored copy has lost that time. If no feed ever covered it, its expiry tells.
    const goesByExpiry = fetchedAt === 0 && freshness.verifiedAt === -Infinity;
    return freshness.ageOf(goesByExpiry ? cache.index.expiry.deadlineOf(slot) - freshness.lifeMs : fetchedAt);
  }
}
