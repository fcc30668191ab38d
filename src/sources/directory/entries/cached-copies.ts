import type { PutOutcome } from "../../../cache/counts.js";
import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Terms } from "../../../cache/fetched-entries.js";
import type { Dn, EntryInfo } from "../../../cache/record.js";
import { type DnKey, isAtOrBelow, keyOrNone } from "../../../ldap/dn/dn.js";
import type { Entry } from "../../../ldap/entry.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../../runtime/clock.js";
import { dnOfEncoded } from "../../../wire/encoded-entry.js";
import { EncodedEntryView } from "../../../wire/entry-view.js";
import { encodeEntryInSteps } from "../../../wire/large-entry.js";
import { asBuffer } from "../../../wire/message-reader.js";
import type { Age, Freshness } from "../freshness.js";
import type { DirectoryProfile } from "../profile.js";
import { differingAttributes } from "../refresh/entry-difference.js";
import type { MissedChanges } from "../refresh/missed-changes.js";
import type { FetchedAttributes } from "./fetched-attributes.js";

/** When a request was sent. The token tells later whether its entry has changed since. */
export interface FetchStart {
  readonly at: number;
  readonly fillToken: string;
}

/** An entry as the directory sent it, without its secrets. */
export interface Fetched {
  /** Undefined if we cannot read it, or it lies outside the base. */
  readonly dn: Dn | undefined;
  readonly encoded: Uint8Array;
  readonly outcome: PutOutcome;
  /** Another sidecar fetched it some time ago. */
  readonly isFromRedis?: boolean;
}

interface Copy {
  readonly dn: Dn;
  readonly encoded: Uint8Array;
  readonly latestExpiry: number;
}

export interface CopiesDeps {
  readonly cache: EntryCache;
  readonly base: Dn;
  readonly attributes: FetchedAttributes;
  readonly freshness: Freshness;
  readonly profile: DirectoryProfile;
  readonly missed: MissedChanges;
  readonly schema: Schema;
  readonly clock: Clock;
}

/** What the copies need to know of a mirror. */
export interface CopyOwner {
  /** Whether it reloads the copies in time. */
  readonly isActive: boolean;
  provesAbsent(dn: Dn): boolean;
  /** Neither its loads nor every feed cover such an entry. */
  isSubentry(key: DnKey): boolean;
  readonly hasSubentries: boolean;
  /** The directory has two entries under this key, of which the cache can hold only one. */
  keyIsShared(key: DnKey): void;
}

/** The directory's entries in the cache: how they get there, whose they are, and how old they are. */
export class CachedCopies {
  mirror: CopyOwner | undefined;
  hasFetched = false;
  /** No copy that lacks an expiry was fetched before this. */
  lastingSince: number = Infinity;
  /** Runs before the first such copy is stored. */
  onFirstLasting: () => void = () => {};

  constructor(private readonly deps: CopiesDeps) {}

  startFetch(): FetchStart {
    this.hasFetched = true;
    return { at: this.deps.clock.now(), fillToken: this.deps.cache.issueFillToken() };
  }

  /**
   * Caches an entry, unless it has changed or been fetched again since the request was sent. If it is not what the
   * cache has been answering, that is a change.
   */
  *keep(sent: Entry, start: FetchStart, latestExpiry: number = Infinity): Steps<Fetched> {
    const { cache, base, attributes, schema } = this.deps;
    const entry = attributes.admit(sent);
    const encoded = yield* encodeEntryInSteps(entry);
    const key = keyOrNone(entry.dn, schema);
    if (key === undefined || !isAtOrBelow(key, base.key)) return { dn: undefined, encoded, outcome: "filtered" };
    const copy = { dn: { key, text: entry.dn }, encoded, latestExpiry };
    return yield* cache.fetched.withTermsOf(entry, (terms) => this.store(copy, terms, start));
  }

  /** The directory lacks this entry. If the cache holds a copy from before the request, that is a change. */
  confirmAbsent(dn: Dn, { at }: FetchStart): void {
    const { cache, missed } = this.deps;
    const held = (cache.infoOf(dn.key)?.fetchedAt ?? at) < at ? cache.peek(dn.key) : undefined;
    if (held !== undefined && this.isCopyOf(dn, held.encoded)) missed.found(dn, "removed", "an entry was gone");
  }

  /** A key can stand for several DNs that the directory keeps apart, such as uid=weiß and uid=weiss. */
  isCopyOf({ text }: Dn, held: Uint8Array): boolean {
    const heldDn = dnOfEncoded(held);
    return heldDn === text || this.deps.profile.identityOf(heldDn) === this.deps.profile.identityOf(text);
  }

  ageOf(key: DnKey, info: EntryInfo): Age {
    return this.deps.freshness.ageIfDueAt(this.dueAt(key, info));
  }

  /** When the copy stops being current, if the feed stays as it is. */
  dueAt(key: DnKey, { fetchedAt, expiresAt }: EntryInfo): number {
    const { freshness, profile } = this.deps;
    const isFollowed = profile.isFollowed(key) && !this.mirror?.isSubentry(key);
    // The disk does not keep the time of the fetch. If no feed ever covered the copy, its expiry gives that time away.
    const goesByExpiry = expiresAt !== Infinity && (freshness.verifiedAt === -Infinity || !isFollowed);
    const at = fetchedAt || (goesByExpiry ? expiresAt - freshness.lifeMs : freshness.verifiedAt);
    return isFollowed ? freshness.dueAt(at) : at + freshness.ttlMs;
  }

  private *store({ dn, encoded, latestExpiry }: Copy, terms: Terms, start: FetchStart): Steps<Fetched> {
    const { cache, missed } = this.deps;
    const { key } = dn;
    const difference = yield* this.differenceFromHeld(dn, encoded);

    // From here on it does not pause.
    if ((cache.infoOf(key)?.fetchedAt ?? 0) > start.at) return { dn, encoded, outcome: "already_present" };
    let { fillToken } = start;
    if (difference !== undefined && !cache.hasChangedSince(fillToken, key)) {
      missed.found(dn, "put", difference);
      fillToken = cache.issueFillToken();
    }
    const expiresAt = this.expiryOf(key, start.at, latestExpiry);
    const { outcome } = cache.put({ key, encoded, fillToken, fetchedAt: start.at, expiresAt, terms });
    return { dn, encoded, outcome };
  }

  /** In words for the log. Undefined if the cache has been giving the same answer, or none. */
  private *differenceFromHeld(dn: Dn, encoded: Uint8Array): Steps<string | undefined> {
    const held = this.deps.cache.peek(dn.key)?.encoded;
    if (held === undefined) return this.mirror?.provesAbsent(dn) ? "an entry was new" : undefined;
    if (Buffer.compare(held, encoded) === 0) return undefined;
    if (!this.isCopyOf(dn, held)) return void this.mirror?.keyIsShared(dn.key);
    const differing = yield* differingAttributes(
      new EncodedEntryView(Buffer.from(held)),
      new EncodedEntryView(asBuffer(encoded)),
    );
    // No feed reports a logon, so what it changes has not been missed.
    const names = differing.filter((name) => this.deps.profile.schema.originOf(name) !== "unreplicated");
    return names.length === 0 ? undefined : `other values in ${names.slice(0, 10).join(", ")}`;
  }

  /** A copy that a feed or a mirror keeps current needs none. */
  private expiryOf(key: DnKey, fetchedAt: number, latestExpiry: number): number {
    const { freshness, profile, clock } = this.deps;
    const isKeptCurrent = (freshness.isLive || this.mirror?.isActive) && profile.isFollowed(key);
    if (!isKeptCurrent || latestExpiry !== Infinity)
      return Math.min(latestExpiry, Math.max(fetchedAt + freshness.lifeMs, clock.now() + 1));
    if (fetchedAt < this.lastingSince) {
      this.lastingSince = fetchedAt;
      this.onFirstLasting();
    }
    return Infinity;
  }
}
