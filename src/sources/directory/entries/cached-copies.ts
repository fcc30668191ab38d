import type { PutOutcome } from "../../../cache/counts.js";
import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn, EntryInfo } from "../../../cache/record.js";
import { type DnKey, isAtOrBelow, keyOrNone } from "../../../ldap/dn/dn.js";
import type { Entry } from "../../../ldap/entry.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../../runtime/clock.js";
import { encodeEntryInSteps } from "../../../wire/large-entry.js";
import type { Age, Freshness } from "../freshness.js";
import type { FetchedAttributes } from "./fetched-attributes.js";

/** When a request was sent. The token tells later whether its entry has changed since. */
export interface FetchStart {
  readonly at: number;
  readonly fillToken: string;
}

/** An entry as the directory sent it, without its secrets. */
export interface Fetched {
  /** Undefined if we cannot read its DN, or that lies outside the base. */
  readonly key: DnKey | undefined;
  readonly encoded: Uint8Array;
  readonly outcome: PutOutcome;
  /** Another sidecar fetched it some time ago. */
  readonly isFromRedis?: boolean;
}

export interface CopiesDeps {
  readonly cache: EntryCache;
  readonly base: Dn;
  readonly attributes: FetchedAttributes;
  readonly freshness: Freshness;
  readonly schema: Schema;
  readonly clock: Clock;
}

/** The directory's entries in the cache: how they get there, and how old they are. */
export class CachedCopies {
  /** Set while a mirror reloads the copies in time. Otherwise a copy that no feed covers gets an expiry. */
  areRenewed = false;
  /** No copy that lacks an expiry was fetched before this. */
  lastingSince: number = Infinity;
  /** Runs before the first such copy is stored. */
  onFirstLasting: () => void = () => {};

  constructor(private readonly deps: CopiesDeps) {}

  startFetch(): FetchStart {
    return { at: this.deps.clock.now(), fillToken: this.deps.cache.issueFillToken() };
  }

  /** Caches an entry, unless it has changed or been fetched again since the request was sent. */
  *keep(sent: Entry, { at, fillToken }: FetchStart, latestExpiry: number = Infinity): Steps<Fetched> {
    const { cache, base, attributes, freshness, schema, clock } = this.deps;
    const entry = attributes.admit(sent);
    const encoded = yield* encodeEntryInSteps(entry);
    const key = keyOrNone(entry.dn, schema);
    if (key === undefined || !isAtOrBelow(key, base.key)) return { key: undefined, encoded, outcome: "filtered" };
    const terms = yield* cache.fetched.termsOf(entry);

    // From here on it does not pause.
    if ((cache.infoOf(key)?.fetchedAt ?? 0) > at) return { key, encoded, outcome: "already_present" };

    const lasts = latestExpiry === Infinity && (freshness.isLive || this.areRenewed);
    if (lasts && at < this.lastingSince) {
      this.lastingSince = at;
      this.onFirstLasting();
    }
    const expiresAt = Math.min(latestExpiry, lasts ? Infinity : Math.max(at + freshness.lifeMs, clock.now() + 1));
    const { outcome } = cache.put({ key, encoded, fillToken, fetchedAt: at, expiresAt, terms });
    return { key, encoded, outcome };
  }

  ageOf({ fetchedAt, expiresAt }: EntryInfo): Age {
    const { freshness } = this.deps;
    if (freshness.isLive) return "current";
    // The disk does not keep the time of the fetch. If no feed ever covered the copy, its expiry gives that time away.
    const goesByExpiry = fetchedAt === 0 && freshness.verifiedAt === -Infinity;
    return freshness.ageOf(goesByExpiry ? expiresAt - freshness.lifeMs : fetchedAt);
  }
}
