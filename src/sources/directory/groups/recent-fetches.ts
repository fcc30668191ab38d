import type { EntryCache } from "../../../cache/entry-cache.js";
import { type Dn, dnOrNone } from "../../../cache/record.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Eventually } from "../../../runtime/async/eventually.js";
import { type Steps, waitFor } from "../../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../../runtime/clock.js";
import { EncodedEntryView } from "../../../wire/entry-view.js";
import type { DirectoryProfile } from "../profile.js";
import type { ResultInvalidator } from "../results/result-invalidator.js";
import { tags } from "../results/tags.js";
import { linkTypesOf } from "./memberships.js";

export interface RecentFetchesDeps {
  readonly cache: EntryCache;
  readonly base: Dn;
  readonly profile: Pick<DirectoryProfile, "schema">;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly results: ResultInvalidator;
  readonly invalidate: (dn: Dn, type: "put") => void;
}

/** With more than this, every cached entry is checked instead. */
const MAX_KEYS = 20_000;

/**
 * A poll shows only how things stand at its own time. An entry that was fetched between two polls may have, or link to,
 * a DN that neither of them saw, such as that of a group which was created and deleted again. So each fetched entry is
 * checked once, after the first poll that starts later.
 */
export class RecentFetches {
  private sincePollStart: DnKey[] = [];
  private beforePollStart: DnKey[] = [];
  /** The same for the entries that lookups have found, which are not cached. Undefined until a feed polls. */
  private found: { sincePollStart: Dn[]; beforePollStart: Dn[] } | undefined;
  /** Nothing was written to the directory from this time until the last poll. */
  private quietSince = Infinity;

  constructor(private readonly deps: RecentFetchesDeps) {}

  /** The last poll may have failed, and left its entries unchecked. */
  pollStarted(): void {
    this.deps.cache.fetched.onStore = this.note;
    this.beforePollStart = this.beforePollStart.concat(this.sincePollStart).slice(0, MAX_KEYS);
    this.sincePollStart = [];
    const { beforePollStart = [], sincePollStart = [] } = this.found ?? {};
    this.found = { beforePollStart: beforePollStart.concat(sincePollStart).slice(0, MAX_KEYS), sincePollStart: [] };
  }

  noteFound(dn: Dn): void {
    if (this.found !== undefined && this.found.sincePollStart.length < MAX_KEYS) this.found.sincePollStart.push(dn);
  }

  *pollEnded(hasChanged: boolean, mayBeGone: (dn: Dn) => Eventually<boolean>): Steps<void> {
    const { cache, base, results, clock, invalidate } = this.deps;
    if (hasChanged || this.quietSince === Infinity) this.quietSince = clock.now();
    const keys = this.beforePollStart;
    const all = keys.length >= MAX_KEYS ? cache.fetched.dnsFetchedBefore(base.key, Infinity) : undefined;
    for (const each of all ?? keys) {
      yield;
      const key = typeof each === "string" ? each : each?.key;
      if (key === undefined || (cache.infoOf(key)?.fetchedAt ?? Infinity) > this.quietSince) continue;
      const dn = cache.fetched.dnOf(key);
      if (dn !== undefined && (yield* this.namesAny(dn, mayBeGone))) invalidate(dn, "put");
    }
    this.beforePollStart = [];

    const found = this.found?.beforePollStart ?? [];
    if (found.length >= MAX_KEYS) results.dropAll();
    for (const dn of found.length >= MAX_KEYS ? [] : found) {
      if (yield* waitFor(mayBeGone(dn))) results.drop(tags.entry(dn.key), tags.lossesOf(dn.key));
      yield;
    }
    found.length = 0;
  }

  private readonly note = (key: DnKey): void => {
    if (this.sincePollStart.length < MAX_KEYS) this.sincePollStart.push(key);
  };

  /** Whether the entry's own DN, or one that it links to, passes the test. */
  private *namesAny(dn: Dn, test: (dn: Dn) => Eventually<boolean>): Steps<boolean> {
    const { cache, profile, schema } = this.deps;
    if (yield* waitFor(test(dn))) return true;
    const encoded = cache.peek(dn.key)?.encoded;
    if (encoded === undefined) return false;
    const types = linkTypesOf(profile.schema);
    // A copy, since the store may reuse these bytes during a pause.
    for (const { name, values } of new EncodedEntryView(Buffer.from(encoded)).attributes) {
      if (!types.includes(profile.schema.loose.describe(name).type.name)) continue;
      for (const value of values) {
        const target = dnOrNone(value.toString(), schema);
        if (target !== undefined && (yield* waitFor(test(target)))) return true;
        yield;
      }
    }
    return false;
  }
}
