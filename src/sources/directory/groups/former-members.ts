import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import { type DnKey, isAtOrBelow, overlaps } from "../../../ldap/dn/dn.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import type { UpstreamSettings } from "../settings.js";
import type { GroupChange, Groups } from "./groups.js";

export interface FormerMembersDeps {
  readonly cache: EntryCache;
  readonly groups: Groups;
  readonly settings: Pick<UpstreamSettings, "base">;
  /** For a member at or below the base. */
  readonly tell: (member: Dn) => void;
}

/** Tells watchers who has lost a group, directly or through another. Applications watch to learn that access is gone. */
export class FormerMembers {
  constructor(private readonly deps: FormerMembersDeps) {}

  *groupChanged({ lost, removedUrls }: GroupChange): Steps<void> {
    if (lost === undefined) return this.mayBeAnyone();
    for (const { base } of removedUrls) this.mayBeAnyone(base);
    if (lost.length > 0) yield* this.tellAll(lost, () => false);
  }

  /** Their members have lost the old DNs. Watchers have already heard of everything in `places`. */
  *groupsMoved(groups: readonly Dn[], places: readonly Dn[]): Steps<void> {
    if (!this.deps.groups.isComplete) return this.mayBeAnyone();
    yield* this.tellAll(groups, (key) => places.some((place) => isAtOrBelow(key, place.key)));
  }

  /** Covers members whose DNs are not known. Only watchers hear of it, and no copy is dropped. */
  mayBeAnyone(below: Dn = this.deps.settings.base): void {
    const { cache, settings } = this.deps;
    if (!overlaps(below.key, settings.base.key)) return;
    cache.tellWatchers("subtree_cleared", isAtOrBelow(below.key, settings.base.key) ? below : settings.base);
  }

  /** These entries, and the members of those that are groups, at any depth. */
  private *tellAll(first: Iterable<Dn>, isTold: (key: DnKey) => boolean): Steps<void> {
    const { groups, settings, tell } = this.deps;
    const seen = new Set<DnKey>();
    const lists = [first];
    for (let list = lists.pop(); list !== undefined; list = lists.pop()) {
      for (const dn of list) {
        yield;
        if (seen.has(dn.key)) continue;
        seen.add(dn.key);
        if (isAtOrBelow(dn.key, settings.base.key) && !isTold(dn.key)) tell(dn);
        for (const { base } of groups.urlsOf(dn)) this.mayBeAnyone(base);
        const members = groups.membersOf(dn.key);
        if (members === undefined) return this.mayBeAnyone();
        lists.push(members);
      }
    }
  }
}
