import { ChangeLog } from "../../../cache/change-log.js";
import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import { type DnKey, keyOrNone } from "../../../ldap/dn/dn.js";
import type { Entry } from "../../../ldap/entry.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Clock } from "../../../runtime/clock.js";
import { decodeEntry } from "../../../wire/encoded-entry.js";
import type { SharedTier } from "../../shared/shared-tier.js";
import { fingerprintOf } from "../bookmark.js";
import { linkTypesOf } from "../groups/memberships.js";
import type { DirectoryProfile } from "../profile.js";
import type { UpstreamSettings } from "../settings.js";
import type { Fetched } from "./cached-copies.js";

export interface SharedCopiesDeps {
  readonly cache: EntryCache;
  readonly shared: SharedTier;
  readonly settings: UpstreamSettings;
  readonly profile: Pick<DirectoryProfile, "schema">;
  readonly schema: Schema;
  readonly clock: Clock;
}

/** How far the sidecars' clocks may differ. */
const SKEW_MS = 2000;
const CHECKPOINTS = 64;

/** Tokens that say what has changed since a time, below the base and outside it. */
interface Checkpoint {
  readonly at: number;
  readonly fillToken: string;
  readonly outsideToken: string;
}

/**
 * Passes the directory's entries between sidecars, through Redis.
 *
 * Each sidecar has its own feed, so they do not forward its events to each other. On an event a sidecar deletes the
 * copy in Redis, and from then on rejects any copy that was fetched before the event. It cannot know of changes from
 * before its own start, so a copy from Redis is used for at most `ttl`.
 */
export class SharedCopies {
  private readonly fingerprint: string;
  /** Oldest first. */
  private readonly checkpoints: Checkpoint[] = [];
  private readonly outsideChanges = new ChangeLog();

  constructor(private readonly deps: SharedCopiesDeps) {
    this.fingerprint = fingerprintOf(deps.settings);
  }

  /** Call it often, from the moment that the sidecar serves. */
  tick(): void {
    const { cache, settings, clock } = this.deps;
    const at = clock.now();
    if (at < (this.checkpoints.at(-1)?.at ?? -Infinity) + (settings.ttlMs + SKEW_MS) / (CHECKPOINTS - 2)) return;
    const checkpoint = { at, fillToken: cache.issueFillToken(), outsideToken: this.outsideChanges.issueToken() };
    if (this.checkpoints.push(checkpoint) > CHECKPOINTS) this.checkpoints.shift();
  }

  async read(key: DnKey): Promise<{ entry: Entry; fetchedAt: number; expiresAt: number } | undefined> {
    const { cache, shared, clock } = this.deps;
    const found = shared.isDisconnected ? undefined : await shared.entries.read(key);
    if (found?.origin?.terms !== this.fingerprint) return undefined;
    const fetchedAt = Math.min(found.origin.fetchedAt, clock.now());
    const since = this.checkpoints.findLast(({ at }) => at < fetchedAt - SKEW_MS) ?? this.checkpoints[0];
    const entry = decodeEntry(found.encoded);
    const hasChanged = (each: DnKey): boolean =>
      since === undefined ||
      cache.hasChangedSince(since.fillToken, each) ||
      this.outsideChanges.isOutdated(since.outsideToken, each, undefined);
    return hasChanged(key) || this.linksOf(entry).some(hasChanged)
      ? undefined
      : { entry, fetchedAt, expiresAt: found.expiresAt };
  }

  write({ dn, encoded, outcome }: Fetched, fetchedAt: number): void {
    const { cache, shared, settings } = this.deps;
    const key = dn?.key;
    const held = key !== undefined && outcome === "stored" ? cache.infoOf(key) : undefined;
    if (key === undefined || held === undefined) return;
    const expiresAt = Math.min(fetchedAt + settings.ttlMs, held.expiresAt);
    void shared.entries.offer({
      key,
      encoded,
      ref: undefined,
      expiresAt,
      origin: { terms: this.fingerprint, fetchedAt },
    });
  }

  entryChanged(key: DnKey): void {
    void this.deps.shared.entries.discard(key);
  }

  /** The cache does not hear of an entry outside the base, but it may be a group of those below. */
  outsideEntryChanged(key: DnKey): void {
    this.outsideChanges.entryChanged(key, undefined);
  }

  outsideSubtreeChanged(key: DnKey): void {
    this.outsideChanges.subtreeCleared(key);
  }

  /** Invalidates the subtree in Redis, since a sidecar that starts later will not hear of the move. */
  subtreeMoved(base: Dn): void {
    this.deps.shared.publisher.publish({ type: "mark", dn: base }).catch(() => {});
  }

  /** The entry's groups, members and other references, whose changes can alter it without an event. */
  private linksOf({ attributes }: Entry): DnKey[] {
    const { profile, schema } = this.deps;
    const types = linkTypesOf(profile.schema);
    const links = attributes.filter(({ name }) => types.includes(profile.schema.loose.describe(name).type.name));
    return links.flatMap(({ values }) => values.flatMap((value) => keyOrNone(value, schema) ?? []));
  }
}
