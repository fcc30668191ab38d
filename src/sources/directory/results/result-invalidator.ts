import type { Dn } from "../../../cache/record.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import type { Eventually } from "../../../runtime/async/eventually.js";
import type { SliceScheduler, Steps } from "../../../runtime/async/slice-scheduler.js";
import type { MemberSet } from "../groups/member-set.js";
import { keyHashOf } from "../groups/member-set.js";
import type { InspectorDeps, MembersShown } from "./change-inspector.js";
import { ChangeInspector } from "./change-inspector.js";
import type { Tag } from "./tags.js";
import { tags } from "./tags.js";

export interface ResultInvalidatorDeps extends InspectorDeps {
  readonly scheduler: SliceScheduler;
}

/** With more changes waiting to be inspected, it is quicker to ask for the results again. */
const MAX_INSPECTIONS = 256;

/** Turns changes into drops of the kept results that they could alter, and of no others where it can tell. */
export class ResultInvalidator {
  /** Runs in the step in which `isSettled` changes. */
  onSettledChange: () => void = () => {};
  private readonly inspector: ChangeInspector;
  /** The work on a feed's events, each of which may yet start an inspection. */
  private readonly events = new Set<Promise<void>>();
  private readonly inspections = new Set<Promise<void>>();
  private allPending: Promise<void> | undefined;

  constructor(private readonly deps: ResultInvalidatorDeps) {
    this.inspector = new ChangeInspector(deps);
  }

  /** False while a change that has been heard of may still drop results. */
  get isSettled(): boolean {
    return this.events.size + this.inspections.size === 0;
  }

  /** Wait for this before using a kept result. It ends once every change heard of so far has dropped what it must. */
  settled(): Eventually<void> {
    if (this.isSettled) return undefined;
    this.allPending ??= Promise.all(this.events).then(async () => void (await Promise.all(this.inspections)));
    return this.allPending;
  }

  /** Makes `settled` wait for work that may still drop results. If the work fails, they are all dropped. */
  track(work: Eventually<void>): void {
    if (work instanceof Promise) this.addTo(this.events, work);
  }

  /** See `ResultStore.whenOutdated`. */
  whenOutdated(listener: (id: string | undefined) => void): void {
    this.deps.store.whenOutdated(listener);
  }

  /** For every entry that is invalidated, be it only because its links have changed with another entry. */
  copyOutdated(key: DnKey): void {
    this.drop(tags.copyOf(key), tags.anything);
  }

  /** For a change to the entry itself. */
  entryChanged(key: DnKey): void {
    this.drop(tags.entry(key));
  }

  /** For a change of which nothing is known but the DN, such as one that a client reports. */
  unknownChange(dn: Dn): void {
    this.entryChanged(dn.key);
    this.drop(tags.memberships, tags.lossesOf(dn.key), tags.referenceTo(dn.key), tags.groupsOf(keyHashOf(dn.key)));
    this.inspect(dn, "nothing");
  }

  /** Covers the results that the entry's new version could match. */
  inspect(dn: Dn, shown: MembersShown): void {
    const { store, scheduler } = this.deps;
    if (store.watchedTypes.size === 0) return;
    if (this.inspections.size >= MAX_INSPECTIONS) return void this.dropAll();
    // Not at once: a listener of the cache may be what called this.
    const inspection = Promise.resolve().then(() => scheduler.run(this.inspector.inspect(dn, shown)));
    this.addTo(this.inspections, inspection);
  }

  /**
   * Drops each list of an entry's groups that has this group, unless the entry is among its members. Comparing the
   * group with its last version is not enough: refint renames members with no event, and dynlist adds nested ones.
   */
  *dropUnlisted(group: DnKey, members: MemberSet): Steps<void> {
    const { store } = this.deps;
    for (const result of store.touch(tags.lossesOf(group))) {
      if (result.memberHash === undefined || !members.hasKey(result.memberHash)) store.delete(result);
      yield;
    }
  }

  drop(...all: readonly Tag[]): void {
    for (const tag of all) this.deps.store.drop(tag);
  }

  subtreeChanged(key: DnKey): void {
    this.deps.store.dropSubtree(key);
  }

  dropAll(): void {
    this.deps.store.clear();
    this.changePending(() => {
      this.events.clear();
      this.inspections.clear();
    });
    this.allPending = undefined;
  }

  private addTo(pending: Set<Promise<void>>, work: Promise<void>): void {
    const tracked: Promise<void> = work
      .catch(() => this.dropAll())
      .then(() => this.changePending(() => pending.delete(tracked)));
    this.changePending(() => pending.add(tracked));
    this.allPending = undefined;
  }

  private changePending(change: () => void): void {
    const wasSettled = this.isSettled;
    change();
    if (this.isSettled !== wasSettled) this.onSettledChange();
  }
}
