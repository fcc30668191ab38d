import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import { type DnKey, isAtOrBelow, keyOrNone } from "../../../ldap/dn/dn.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Eventually } from "../../../runtime/async/eventually.js";
import type { SliceScheduler, Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../../runtime/clock.js";
import type { FetchedAttributes } from "../entries/fetched-attributes.js";
import type { UpstreamSettings } from "../settings.js";

const MEMBER_TYPES = ["member", "uniquemember"];
const MEMBER_OF_TYPES = ["memberof", "ismemberof"];
export const MEMBERSHIP_TYPES: readonly string[] = [...MEMBER_TYPES, ...MEMBER_OF_TYPES];

export interface MembershipDeps {
  readonly cache: EntryCache;
  readonly attributes: FetchedAttributes;
  readonly settings: UpstreamSettings;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
  readonly invalidate: (dn: Dn, type: "put") => void;
  /** Runs at each recheck. */
  readonly onRecheck: () => void;
  /** Runs when there were too many changes to recheck. */
  readonly onOverflow: () => void;
}

interface Event {
  readonly dn: Dn;
  readonly isRemoved: boolean;
  readonly members: readonly string[];
  cancel?: () => void;
}

/** How many members may wait for a recheck. Each event counts as ten more. */
const MAX_WEIGHT = 1_000_000;

/**
 * Invalidates what a server changes with no event: the `memberOf` of a group's old and new members,
 * and the groups that listed a removed entry.
 *
 * It checks again a few times, because the server makes those changes after it has sent the event,
 * and because an entry read before the event may reach the cache after it.
 */
export class Memberships {
  private readonly recent = new Map<DnKey, Event>();
  private weight = 0;
  private cancelOverflow: (() => void) | undefined;
  private readonly delaysMs: readonly number[];

  constructor(private readonly deps: MembershipDeps) {
    this.delaysMs = [50, 500, deps.settings.timeoutMs];
  }

  entryChanged(dn: Dn, isRemoved: boolean, members: readonly string[]): Eventually<void> {
    const event = { dn, isRemoved, members: this.hasMemberOf ? members : [] };
    this.forget(this.recent.get(dn.key));
    if (this.weight + weightOf(event) > MAX_WEIGHT) {
      this.cancelOverflow?.();
      this.cancelOverflow = this.deps.clock.after(500, this.deps.onOverflow);
    } else {
      this.recent.set(dn.key, event);
      this.weight += weightOf(event);
      this.recheckLater(event, 0);
    }
    return this.deps.scheduler.run(this.reconcile(event, true));
  }

  stop(): void {
    this.cancelOverflow?.();
    for (const event of this.recent.values()) this.forget(event);
  }

  get hasMemberOf(): boolean {
    return MEMBER_OF_TYPES.some((type) => this.deps.attributes.has(type));
  }

  private recheckLater(event: Event, round: number): void {
    const delayMs = this.delaysMs[round];
    if (delayMs === undefined) return void this.forget(event);
    event.cancel = this.deps.clock.after(delayMs, () => {
      this.deps.onRecheck();
      void this.deps.scheduler.run(this.reconcile(event, false));
      this.recheckLater(event, round + 1);
    });
  }

  private forget(event: Event | undefined): void {
    if (event === undefined) return;
    event.cancel?.();
    this.recent.delete(event.dn.key);
    this.weight -= weightOf(event);
  }

  /** The first pass also invalidates members that are not cached, since watchers, searches and fetches must hear. */
  private *reconcile({ dn, isRemoved, members }: Event, isFirst: boolean): Steps<void> {
    const { cache, settings, schema, invalidate } = this.deps;
    const cachedMembers = yield* cache.fetched.dnsWith(MEMBER_OF_TYPES, dn.text);
    const stayed = new Set<DnKey>();
    for (const text of members) {
      const key = keyOrNone(text, schema);
      if (key !== undefined && cachedMembers.has(key)) stayed.add(key);
      else if (key !== undefined && isAtOrBelow(key, settings.base.key) && (isFirst || cache.has(key)))
        invalidate({ key, text }, "put");
      yield;
    }
    const groups = isRemoved ? (yield* cache.fetched.dnsWith(MEMBER_TYPES, dn.text)).values() : [];
    for (const other of [...cachedMembers.values(), ...groups]) {
      if (!stayed.has(other.key)) invalidate(other, "put");
      yield;
    }
  }
}

function weightOf({ members }: Event): number {
  return 10 + members.length;
}
