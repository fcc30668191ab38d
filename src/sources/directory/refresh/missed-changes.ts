import type { Logger } from "pino";
import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { isAtOrBelow } from "../../../ldap/dn/dn.js";
import type { Clock } from "../../../runtime/clock.js";
import type { Freshness } from "../freshness.js";
import type { DirectoryProfile } from "../profile.js";

export interface MissedChangesDeps {
  readonly cache: EntryCache;
  readonly base: Dn;
  readonly freshness: Freshness;
  readonly profile: DirectoryProfile;
  readonly clock: Clock;
  readonly log: Logger;
  readonly sharedCopies: { entryChanged(key: DnKey): void } | undefined;
}

interface Suspect {
  readonly foundAt: number;
  /** Tells whether the feed has reported the entry since. */
  readonly fillToken: string;
  readonly what: string;
}

/** A read can overtake the feed's report of the same change, so the feed gets this long to catch up. */
const GRACE_MS = 2000;
const MAX_SUSPECTS = 10_000;
/** They are reported without a pause. The others are found when their own copies reach `max_age`. */
const MAX_REPORTED = 1000;

/** Applies the changes that come to light only by asking again, and counts those that a live feed should have reported. */
export class MissedChanges {
  count = 0;
  /** Oldest first. */
  private readonly suspects = new Map<DnKey, Suspect>();

  constructor(private readonly deps: MissedChangesDeps) {}

  /** `what` describes the difference for the log, so it must hold no DN and no value. */
  found(dn: Dn, type: "put" | "removed", what: string): void {
    const { cache, freshness, profile, clock, sharedCopies } = this.deps;
    cache.remove(dn, type);
    sharedCopies?.entryChanged(dn.key);
    const isFollowed = freshness.isLive && profile.isFollowed(dn.key);
    this.suspects.delete(dn.key);
    if (isFollowed && this.suspects.size < MAX_SUSPECTS)
      this.suspects.set(dn.key, { foundAt: clock.now(), fillToken: cache.issueFillToken(), what });
  }

  /** For two results of one search, between which no reported change could have altered it. */
  foundBetween(before: readonly Dn[], after: readonly Dn[]): void {
    const unpaired = new Map(before.map((dn) => [dn.text, dn]));
    const added = after.filter(({ text }) => !unpaired.delete(text));
    for (const dn of [...added, ...unpaired.values()].slice(0, MAX_REPORTED))
      if (isAtOrBelow(dn.key, this.deps.base.key)) this.found(dn, "put", "a search had other matches");
  }

  tick(): void {
    const { cache, freshness, clock, log } = this.deps;
    if (!freshness.isLive) this.suspects.clear();
    for (const [key, { foundAt, fillToken, what }] of this.suspects) {
      if (clock.now() < foundAt + GRACE_MS) return;
      this.suspects.delete(key);
      if (cache.hasChangedSince(fillToken, key) || ++this.count > 1) continue;
      log.warn(
        { difference: what },
        "a refresh found a change that the feed did not report, so changes like it show only within max_age",
      );
    }
  }
}
