import type { Dn } from "../../../cache/record.js";
import { dnOrNone } from "../../../cache/record.js";
import type { Entry } from "../../../ldap/entry.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Eventually } from "../../../runtime/async/eventually.js";
import { type SliceScheduler, type Steps, waitFor } from "../../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../../runtime/clock.js";
import { isOutage, Refusal } from "../../../runtime/refusal.js";
import type { ChangeTracker } from "../change-tracker.js";
import { Deadline } from "../client/deadline.js";
import { forEachEntry } from "../client/for-each-entry.js";
import type { LdapClient } from "../client/ldap-client.js";
import { Semaphore } from "../client/semaphore.js";
import type { Age, FeedState, Freshness } from "../freshness.js";
import { keyHashOf } from "../groups/member-set.js";
import { MEMBER_TYPES } from "../groups/memberships.js";
import type { DirectoryProfile } from "../profile.js";
import type { MissedChanges } from "../refresh/missed-changes.js";
import type { RefreshQueue } from "../refresh/refresh-queue.js";
import type { Validator } from "../search/matches.js";
import type { UpstreamSettings } from "../settings.js";
import type { Dependencies } from "./dependencies.js";
import { dependenciesOf } from "./dependencies.js";
import type { ResultHandle, ResultStore, StoredResult } from "./result-store.js";
import type { SavedLookups, SavedSearch } from "./saved-lookups.js";
import type { Tag } from "./tags.js";
import { tags } from "./tags.js";

/** A small search, of whose result only a summary is kept. */
export interface Lookup<Value> extends SavedSearch {
  /** Set if it finds the groups that list this member, so that a change to their other members leaves it alone. */
  readonly member?: Dn;
  /** An empty result is kept only for `negative_ttl`. */
  readonly expectsMatch?: boolean;
  /** `entries` is undefined if the base does not exist. */
  summarize(entries: readonly Entry[] | undefined): Value;
}

/** What one call demands of its lookups, and learns from them. */
export interface LookupContext {
  /** Ask the directory rather than use an answer that would be marked stale. Only a login demands this. */
  readonly mustBeCurrent: boolean;
  isStale: boolean;
  /** The time, as read since the call last had to wait. It saves reading the clock for each of its many lookups. */
  now?: number | undefined;
  /** For a call that may keep its answer. It is unset as soon as a lookup has no young result. */
  used?: UsedResults | undefined;
}

/** The kept results that one call has used. */
export interface UsedResults {
  readonly results: StoredResult[];
  /** The first time at which one of them is no longer young. */
  youngUntil: number;
  /** The state of the feed when the call began, on which that time depends. */
  readonly feed: FeedState;
}

/** Answers lookups. The handle's ID must determine the lookup, which `describe` gives only if there is no answer at hand. */
export interface Lookups {
  find<Value>(handle: ResultHandle, describe: () => Lookup<Value>, context: LookupContext): Eventually<Value>;
}

export interface LookupsDeps {
  readonly store: ResultStore;
  readonly saved: SavedLookups;
  readonly client: Pick<LdapClient, "search">;
  readonly freshness: Freshness;
  readonly profile: DirectoryProfile;
  readonly refreshes: RefreshQueue;
  readonly missed: MissedChanges;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
  readonly changes: ChangeTracker;
  readonly settings: Pick<UpstreamSettings, "timeoutMs">;
}

interface Kept<Value> {
  readonly value: Value;
  readonly fetchedAt: number;
  readonly bound: "max_age" | "ttl" | "negative_ttl";
  /** Until then, under a live feed, it is current and needs no refresh. */
  readonly youngUntil: number;
  readonly ordinal: number;
  readonly dns: readonly Dn[];
}

const SUMMARY_BYTES = 250;
const MATCH_BYTES = 250;
/** A validator's reference to a result, and a share of the result, which it keeps alive once the store has dropped it. */
const USED_RESULT_BYTES = 100;
/** Anyone can make up names to sign in with, so their lookups may take only half of the connections for searches. */
const MAX_LOGIN_LOOKUPS = 4;

/** Sends lookups to the directory, and keeps each answer until a change could alter it. */
export class DirectoryLookups implements Lookups {
  /** How many the directory has answered. */
  answeredCount = 0;
  private readonly loginPermits = new Semaphore(MAX_LOGIN_LOOKUPS);

  constructor(private readonly deps: LookupsDeps) {}

  find<Value>(handle: ResultHandle, describe: () => Lookup<Value>, context: LookupContext): Eventually<Value> {
    const { store, freshness } = this.deps;
    const kept = store.getBy<Kept<Value>>(handle);
    if (kept !== undefined && this.useIfYoung(handle, kept, context)) return kept.value;

    const { id } = handle;
    context.now = undefined;
    if (kept === undefined || this.ageOf(kept) !== "current" || (context.mustBeCurrent && freshness.isFeedDown)) {
      return (context.mustBeCurrent ? this.fetchForLogin(id, describe) : this.fetch(id, describe))
        .then(
          (fetched) => {
            context.now = undefined;
            if (store.getBy(handle) !== fetched || !this.useIfYoung(handle, fetched, context)) context.used = undefined;
            return fetched.value;
          },
          (error) => this.fallBack(id, describe, error, context),
        )
        .finally(() => {
          context.now = undefined;
        });
    }
    context.used = undefined;
    context.isStale ||= freshness.isFeedDown;
    if (freshness.isRefreshDue(kept.fetchedAt, kept.ordinal)) this.refreshLater(id, describe, kept);
    return kept.value;
  }

  /** For an answer that was worked out from these results alone. */
  validatorOf({ results, youngUntil, feed }: UsedResults): Validator {
    const { store, freshness, clock } = this.deps;
    const areKept = store.watch(results);
    return {
      bytes: results.length * USED_RESULT_BYTES,
      isUnchanged: (): boolean => freshness.feed === feed && clock.now() < youngUntil && areKept(),
    };
  }

  /** A young result is current, needs no stale mark, and is not yet due for a refresh. */
  private useIfYoung(handle: ResultHandle, kept: Kept<unknown>, context: LookupContext): boolean {
    const { freshness, clock } = this.deps;
    const youngUntil = freshness.isLive ? kept.youngUntil : Math.min(kept.youngUntil, freshness.dueAt(kept.fetchedAt));
    context.now ??= clock.now();
    if (freshness.isFeedDown || context.now >= youngUntil) return false;
    // A time that was worked out under another state of the feed would be trusted if the first state came back.
    if (context.used?.feed !== freshness.feed) context.used = undefined;
    const { used } = context;
    if (used !== undefined) used.youngUntil = Math.min(used.youngUntil, youngUntil);
    used?.results.push(handle.last as StoredResult);
    return true;
  }

  private refreshLater<Value>(id: string, describe: () => Lookup<Value>, kept: Kept<Value>): void {
    const { store, refreshes } = this.deps;
    refreshes.offer(id, () => (store.get(id) === kept ? this.fetch(id, describe) : undefined), 2 * id.length);
  }

  private fallBack<Value>(id: string, describe: () => Lookup<Value>, error: unknown, context: LookupContext): Value {
    if (!isOutage(error) || context.mustBeCurrent) throw error;
    const kept = this.deps.store.get<Kept<Value>>(id);
    const fallback = kept === undefined ? this.restored(describe()) : this.ageOf(kept) !== "expired" && kept;
    if (!fallback) throw error;
    context.used = undefined;
    context.isStale = true;
    return fallback.value;
  }

  private restored<Value>(lookup: Lookup<Value>): { readonly value: Value } | undefined {
    const entries = this.deps.saved.find(lookup);
    return entries && { value: lookup.summarize(entries) };
  }

  private ageOf({ fetchedAt, bound }: Kept<unknown>): Age {
    const { freshness } = this.deps;
    if (bound === "max_age") return freshness.ageOf(fetchedAt);
    if (bound === "ttl") return freshness.unverifiedAgeOf(fetchedAt);
    return freshness.absenceAgeOf(fetchedAt);
  }

  private async fetchForLogin<Value>(id: string, describe: () => Lookup<Value>): Promise<Kept<Value>> {
    const deadline = new Deadline(this.deps.settings.timeoutMs, undefined);
    try {
      return await this.loginPermits.run(deadline, () => this.fetch(id, describe));
    } finally {
      deadline.clear();
    }
  }

  private async fetch<Value>(id: string, describe: () => Lookup<Value>): Promise<Kept<Value>> {
    const { store, saved, missed, scheduler } = this.deps;
    const lookup = describe();
    const dependencies = await scheduler.run(this.dependenciesOf(lookup));
    const tagOf = lookup.member === undefined ? tags.entry : tags.lossesOf;
    const entries: Entry[] = [];
    return store.fetch<Kept<Value>, Kept<Value>>(id, {
      dependencies,
      ask: async () => scheduler.run(this.ask(lookup, dependencies, entries)),
      toKeep: (kept) => ({
        value: kept,
        tags: kept.dns.map(({ key }) => tagOf(key)),
        bytes: kept.dns.reduce((sum, { text }) => sum + MATCH_BYTES + 3 * text.length, SUMMARY_BYTES),
      }),
      onKept: ({ fetchedAt, bound }) => {
        // An absence is never served past negative_ttl, not even in an outage.
        if (bound !== "negative_ttl") saved.add(id, lookup, { fetchedAt, isFollowed: bound === "max_age", entries });
      },
      onReplaced: (before, after) => dependencies.changesSilently || missed.foundBetween(before.dns, after.dns),
    });
  }

  private *dependenciesOf(lookup: Lookup<unknown>): Steps<Dependencies> {
    const { base, scope, member } = lookup;
    const { schema } = this.deps.profile;
    if (member === undefined) return yield* dependenciesOf(lookup, schema, this.deps.schema, this.deps.store.countWith);
    const memberHash = keyHashOf(member.key);
    const own: Tag[] = [tags.groupsOf(memberHash), tags.allGroupLists];
    // A group may spell such a DN so that it has another key. Active Directory gives every link as its target's own DN.
    if (!schema.isActiveDirectory && !schema.hasReliableKey(member.text)) own.push(tags.memberships);
    return {
      base: base.key,
      scope,
      tags: own,
      types: MEMBER_TYPES,
      filter: undefined,
      isIndirect: false,
      isLinked: true,
      changesSilently: false,
      memberHash,
    };
  }

  /** Puts the matches in `entries`. */
  private *ask<Value>(lookup: Lookup<Value>, { isIndirect }: Dependencies, entries: Entry[]): Steps<Kept<Value>> {
    const { client, profile, schema, clock, changes, freshness, saved } = this.deps;
    const { base, scope, filter, attributes, sizeLimit, manageDsaIt = false } = lookup;
    yield* waitFor(saved.roomToAdd());
    const fetchedAt = clock.now();
    const pages = client.search({ base: base.text, scope, filter, attributes, sizeLimit, manageDsaIt });
    const end = yield* forEachEntry(pages, (entry) => entries.push(entry) > 0);
    saved.outdateRestored();
    if (end === "size_limit" && entries.length < sizeLimit)
      throw new Refusal(
        "unavailable",
        "the directory's size limit cut a search short; lift it for the sidecar's account",
      );

    const dns = entries.flatMap((entry) => dnOrNone(entry.dn, schema) ?? []);
    const isFollowed = !isIndirect && changes.covers(base.key) && dns.every(({ key }) => profile.isFollowed(key));
    for (const dn of dns) changes.invalidator.recentFetches.noteFound(dn);
    const isAbsence = entries.length === 0 && (lookup.expectsMatch || end === "no_such_base");
    const bound = isAbsence ? "negative_ttl" : isFollowed ? "max_age" : "ttl";
    const value = lookup.summarize(end === "no_such_base" ? undefined : entries);
    const boundMs = { max_age: Infinity, ttl: freshness.ttlMs, negative_ttl: freshness.negativeTtlMs }[bound];
    const ordinal = this.answeredCount++;
    const youngUntil = Math.min(fetchedAt + boundMs, freshness.refreshDueAt(fetchedAt, ordinal));
    return { value, fetchedAt, bound, youngUntil, ordinal, dns };
  }
}
