import type { PutOutcome } from "../../cache/counts.js";
import type { EntryCache } from "../../cache/entry-cache.js";
import type { Dn } from "../../cache/record.js";
import type { Slot } from "../../cache/slot.js";
import { type DnKey, isAtOrBelow, keyOrNone } from "../../ldap/dn.js";
import type { Entry } from "../../ldap/entry.js";
import type { Schema } from "../../ldap/schema.js";
import type { Clock } from "../../runtime/clock.js";
import type { Steps } from "../../runtime/pacer.js";
import { encodeEntryInSteps } from "../../wire/large-entry.js";
import type { EqualityIndex } from "./equality-index.js";
import type { FetchedAttributes } from "./fetched-attributes.js";
import type { Age, Freshness } from "./freshness.js";

/** When a request left, by the clock and by the cache's changes. */
export interface Departure {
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

export interface CopiesParts {
  readonly cache: EntryCache;
  readonly base: Dn;
  readonly attributes: FetchedAttributes;
  readonly freshness: Freshness;
  readonly index: EqualityIndex;
  readonly schema: Schema;
  readonly clock: Clock;
}

/** The directory's entries in the cache: how they get there, and how old they are. */
export class Copies {
  /** Set while a mirror sees to it that the copies are renewed. Otherwise those that no feed covers expire. */
  areRenewed = false;
  /** No copy that lacks an expiry was fetched before this. */
  lastingSince: number = Infinity;
  /** Runs before the first such copy is stored. */
  onFirstLasting: () => void = () => {};

  constructor(private readonly parts: CopiesParts) {}

  depart(): Departure {
    return { at: this.parts.clock.now(), fillToken: this.parts.cache.issueFillToken() };
  }

  /** Caches an entry, unless a change or a later fetch has overtaken it. */
  *keep(sent: Entry, { at, fillToken }: Departure, latestExpiry: number = Infinity): Steps<Fetched> {
    const { cache, base, attributes, freshness, index, schema, clock } = this.parts;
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
    const { index } = this.parts.cache;
    if (index.isLive(slot) && index.fetchedAt(slot) < than) index.drop(slot, "removed");
  }

  ageOf(slot: Slot): Age {
    const { cache, freshness } = this.parts;
    if (freshness.isLive) return "current";
    const fetchedAt = cache.index.fetchedAt(slot);
    // A restored copy has lost that time. If no feed ever covered it, its expiry tells.
    const goesByExpiry = fetchedAt === 0 && freshness.verifiedAt === -Infinity;
    return freshness.ageOf(goesByExpiry ? cache.index.expiry.deadlineOf(slot) - freshness.lifeMs : fetchedAt);
  }
}
