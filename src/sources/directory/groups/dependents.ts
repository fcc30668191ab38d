import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import { dnOrNone } from "../../../cache/record.js";
import { isInScope } from "../../../cache/search.js";
import { ancestorDn, isAtOrBelow, overlaps, parentOf } from "../../../ldap/dn/dn.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { type SliceScheduler, type Steps, waitFor } from "../../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../../runtime/clock.js";
import type { LdapClient } from "../client/ldap-client.js";
import type { FetchedAttributes } from "../entries/fetched-attributes.js";
import { CHILD_ATTRIBUTES } from "../feeds/feed-entries.js";
import type { EntryUpdate, PutDetails } from "../feeds/feed-listener.js";
import type { DirectoryProfile } from "../profile.js";
import type { ResultInvalidator } from "../results/result-invalidator.js";
import type { UpstreamSettings } from "../settings.js";
import { DependentResults } from "./dependent-results.js";
import { FormerMembers } from "./former-members.js";
import type { GroupChange, Groups } from "./groups.js";
import type { MemberUrl } from "./member-url.js";
import {
  type CheckContext,
  invalidateIfOlder,
  joinedCheck,
  leftCheck,
  linkTypesOf,
  MEMBER_OF_TYPES,
  MEMBER_TYPES,
  unlistedCheck,
} from "./memberships.js";
import { type Check, Rechecks } from "./rechecks.js";

export interface DependentsDeps {
  readonly cache: EntryCache;
  readonly client: Pick<LdapClient, "read" | "search">;
  readonly attributes: Pick<FetchedAttributes, "has">;
  readonly profile: Pick<DirectoryProfile, "schema">;
  readonly groups: Groups;
  readonly settings: UpstreamSettings;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
  /** The DN may lie outside the base. */
  readonly invalidate: (dn: Dn) => void;
  /** The DN is at or below the base. */
  readonly invalidateSubtree: (dn: Dn) => void;
  /** Outdates the copies in Redis that may name an entry of this subtree, which may lie outside the base. */
  readonly invalidateSharedReferrers: (dn: Dn) => void;
  readonly results: ResultInvalidator;
  readonly forgetAll: () => void;
  readonly onRightsChange: () => void;
}

/**
 * Invalidates the entries whose values depend on a changed entry. A server computes or rewrites those values with no
 * event for the entries that have them:
 *
 * - the parent's count of children, when an entry comes or goes;
 * - every reference to an entry that goes, or into a subtree that moves;
 * - the back links of the entries that gain or lose a link from it;
 * - the members of the dynamic groups that cover the entry;
 * - the memberOf of those who join or leave a group, at any depth;
 * - the members of the groups that contain a group whose members change, since slapd's dynlist lists nested ones.
 */
export class Dependents {
  readonly results: DependentResults;
  readonly formerMembers: FormerMembers;
  private readonly rechecks: Rechecks;

  constructor(private readonly deps: DependentsDeps) {
    this.rechecks = new Rechecks({ ...deps, timeoutMs: deps.settings.timeoutMs, onOverflow: deps.forgetAll });
    this.results = new DependentResults(deps.results, this.rechecks, deps.schema);
    this.formerMembers = new FormerMembers({ ...deps, tell: (member) => this.tellOf(member) });
  }

  get hasMemberOf(): boolean {
    return MEMBER_OF_TYPES.some((type) => this.deps.attributes.has(type));
  }

  *entryPut(dn: Dn, members: readonly string[], details: PutDetails): Steps<void> {
    if (details.renamedFrom !== undefined) this.deps.groups.renamed(details.renamedFrom.key, dn);
    const change = yield* this.deps.groups.put(dn, members, details);
    yield* this.invalidateAfterPut(dn, change, members.length + details.urls.length > 0, details.isNew);
    // Last, so that a watcher who asks again gets no outdated answer.
    if (change.lost !== undefined || !details.isNew) yield* this.formerMembers.groupChanged(change);
  }

  /** The entry at the other end of a link has a back link, such as memberOf or directReports. */
  *entryUpdated(dn: Dn, update: EntryUpdate): Steps<void> {
    const { links, isNew, hasNewPrimaryGroup } = update;
    const { profile, schema, invalidate } = this.deps;
    const context = yield* this.entryChanged(dn, isNew);
    yield* this.results.entryUpdated(dn, update);
    const linkTypes = linkTypesOf(profile.schema);
    const changes = links.filter(({ type, kind }) => kind !== "replaced" || linkTypes.includes(type));
    for (const { targets } of changes) {
      for (const text of targets) {
        const target = dnOrNone(text, schema);
        if (target !== undefined) invalidate(target);
        yield;
      }
    }
    // In these cases the event does not name all whose links to this DN have changed.
    if (isNew || hasNewPrimaryGroup || changes.some(({ kind }) => kind === "replaced"))
      yield* this.rechecks.run({ ...referrersCheck(context, linkTypes, dn), id: `updated ${dn.key}` });
    if (!isNew && changes.some(({ type, kind }) => kind === "replaced" && MEMBER_TYPES.includes(type)))
      this.formerMembers.mayBeAnyone();
  }

  *entryRemoved(dn: Dn): Steps<void> {
    const change = yield* this.deps.groups.remove(dn);
    const context = yield* this.entryChanged(dn, true);
    yield* this.results.entryRemoved(dn);
    yield* this.checkAccount(change);
    // Every round takes a copy that still has the reference for outdated, since refint may be late.
    const check = referrersCheck({ ...context, at: Infinity }, linkTypesOf(this.deps.profile.schema), dn);
    yield* this.rechecks.run({ ...check, id: `removed ${dn.key}` });
    yield* this.formerMembers.groupChanged(change);
  }

  /** For the entries outside the subtree's two places. */
  *subtreeMoved(from: Dn, to: Dn | undefined): Steps<void> {
    const { groups, profile, invalidate, invalidateSharedReferrers, onRightsChange } = this.deps;
    const places = to === undefined ? [from] : [from, to];
    for (const { key } of places) if (yield* groups.holdsAccount(key)) return onRightsChange();
    // A subtree that has left takes its groups' snapshots with it, so their members are told first.
    if (to === undefined) yield* this.formerMembers.groupsMoved(yield* groups.atOrBelow(from.key), places);
    yield* groups.move(from.key, to);

    for (const place of places) {
      const context = yield* this.entryChanged(place, true, groups.reaching(place.key));
      yield* this.results.subtreeChanged(place);
      if (place !== from) continue;
      // Every round takes a copy that still has the reference for outdated, since refint may be late.
      const toTop = referrersCheck({ ...context, at: Infinity }, linkTypesOf(profile.schema), from);
      function* run(round: number): Steps<void> {
        invalidateSharedReferrers(from);
        yield* toTop.run(round);
        for (const dn of (yield* context.cache.fetched.dnsPointingBelow(from.text)).values()) yield void invalidate(dn);
      }
      yield* this.rechecks.run({ id: `moved ${from.key}`, weight: 1, run });
    }
    if (to !== undefined) yield* this.formerMembers.groupsMoved(yield* groups.atOrBelow(to.key), places);
  }

  stop(): void {
    this.rechecks.stop();
  }

  private *invalidateAfterPut(dn: Dn, change: GroupChange, hasMembers: boolean, isNew: boolean): Steps<void> {
    const { added, removed, addedUrls, removedUrls, isExact } = change;
    const hasNewMembers = added.length + removed.size + addedUrls.length + removedUrls.length > 0;
    const isGroup = hasMembers || hasNewMembers;
    const context = yield* this.entryChanged(dn, isNew);
    yield* this.results.entryPut(dn, change);
    yield* this.checkAccount(change);
    if (hasNewMembers || (isGroup && !isExact)) yield* this.rechecks.run(referrersCheck(context, MEMBER_TYPES, dn));
    if (!this.hasMemberOf) return;

    const joined = isExact ? added : change.members;
    if (joined.length > 0) yield* this.rechecks.run(joinedCheck(context, dn, joined, isExact));
    // An entry without members may be a group that has lost its last, and of which there was no snapshot.
    const mayHaveLost = isExact ? removed.size + removedUrls.length > 0 : isGroup || (yield* this.isListedAsGroup(dn));
    if (mayHaveLost) yield* this.rechecks.run(leftCheck(context, dn, change));
    if (isExact && change.members.length > added.length)
      yield* this.rechecks.run(unlistedCheck(context, dn, change.members));
    // Another attribute of a group has changed, which may have moved it and its members into or out of a dynamic group.
    if (isGroup && !hasNewMembers && this.deps.groups.covering(dn.key).some(({ key }) => key !== dn.key)) {
      yield* this.rechecks.run(referrersCheck(context, MEMBER_OF_TYPES, dn));
    }
    if (addedUrls.length > 0) void this.deps.scheduler.run(this.invalidateMatches(addedUrls));
  }

  /** What follows from a put and a removal alike. */
  private *entryChanged(
    dn: Dn,
    hasComeOrGone: boolean,
    dynamicGroups: readonly Dn[] = this.deps.groups.covering(dn.key),
  ): Steps<CheckContext> {
    const { cache, client, attributes, schema, clock, invalidate } = this.deps;
    const context = { cache, client, schema, invalidate, at: clock.now() };
    yield* this.results.entryChanged(dn, hasComeOrGone || dynamicGroups.length > 0);
    if (dynamicGroups.length > 0) yield* this.results.membershipsChanged(dn.key);
    if (hasComeOrGone && CHILD_ATTRIBUTES.some((name) => attributes.has(name))) {
      invalidate({ key: parentOf(dn.key), text: ancestorDn(dn.text, 1) });
    }
    // The event does not show the entry's attributes, so which of these groups it has joined or left is unknown.
    for (const group of dynamicGroups) {
      invalidate(group);
      yield* this.rechecks.run({ ...referrersCheck(context, MEMBER_TYPES, group), id: `dynamic ${group.key}` });
    }
    return context;
  }

  /**
   * The checks find the cached copies that list the group. Without a copy here, there may be one in Redis or on its way
   * from the directory. A mirror has no copies in Redis, and would answer an invalidation with a read.
   */
  private tellOf(member: Dn): void {
    const { cache, settings, invalidate } = this.deps;
    if (this.hasMemberOf && settings.mode === "on_demand" && !cache.has(member.key)) invalidate(member);
    else cache.tellWatchers("put", member);
  }

  private *checkAccount(change: GroupChange): Steps<void> {
    const { groups, scheduler, onRightsChange } = this.deps;
    if (yield* groups.concernsAccount(change)) onRightsChange();
    const urls = [...change.addedUrls, ...change.removedUrls];
    if (urls.length > 0) void scheduler.run(this.checkAccountAgainst(urls));
  }

  private *isListedAsGroup(dn: Dn): Steps<boolean> {
    return (yield* this.deps.cache.fetched.dnsWith(MEMBER_OF_TYPES, dn.text)).size > 0;
  }

  /** Asks the directory who has joined a dynamic group. If it does not say, that may be anyone in the URL's scope. */
  private *invalidateMatches(urls: readonly MemberUrl[]): Steps<void> {
    const { cache, settings, invalidate, invalidateSubtree } = this.deps;
    function* invalidateWithMembers(dn: Dn): Steps<void> {
      for (const each of [dn, ...(yield* cache.fetched.dnsWith(MEMBER_OF_TYPES, dn.text)).values()]) {
        invalidate(each);
        yield;
      }
    }
    for (const url of urls) {
      if ((yield* this.forEachMatch(url, invalidateWithMembers)) || !overlaps(url.base.key, settings.base.key))
        continue;
      invalidateSubtree(isAtOrBelow(url.base.key, settings.base.key) ? url.base : settings.base);
    }
  }

  private *checkAccountAgainst(urls: readonly MemberUrl[]): Steps<void> {
    const { account } = this.deps.groups;
    let isMatch = false;
    function* noteMatch(): Steps<void> {
      isMatch = true;
      yield;
    }
    for (const url of urls) {
      if (account === undefined || !isInScope(account.key, url.base.key, url.scope)) continue;
      const isSure = yield* this.forEachMatch({ ...url, base: account, scope: "base" }, noteMatch);
      if (isMatch || !isSure) return this.deps.onRightsChange();
    }
  }

  /** Says whether those were all the matches. */
  private *forEachMatch({ base, scope, filter }: MemberUrl, take: (dn: Dn) => Steps<void>): Steps<boolean> {
    const { client, schema } = this.deps;
    if (filter === undefined) return false;
    const pages = client.search({ base: base.text, scope, filter, attributes: ["1.1"], sizeLimit: 0 });
    try {
      for (;;) {
        const { value: page } = yield* waitFor(pages.next());
        for (const entry of page?.entries ?? []) {
          const dn = dnOrNone(entry.dn, schema);
          if (dn !== undefined) yield* take(dn);
        }
        if (!page || page.end !== undefined) return page?.end !== "size_limit";
      }
    } catch {
      return false;
    } finally {
      void pages.return().catch(() => {});
    }
  }
}

/** The cached entries that name `target` in one of these attributes. */
function referrersCheck(context: CheckContext, types: readonly string[], target: Dn): Check {
  function* run(round: number): Steps<void> {
    for (const dn of (yield* context.cache.fetched.dnsWith(types, target.text)).values()) {
      invalidateIfOlder(context, dn, round);
      yield;
    }
  }
  return { weight: 1, run };
}
