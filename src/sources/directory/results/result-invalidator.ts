import type { Dn } from "../../../cache/record.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import type { Eventually } from "../../../runtime/async/eventually.js";
import type { SliceScheduler } from "../../../runtime/async/slice-scheduler.js";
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
  private readonly inspector: ChangeInspector;
  private readonly pending = new Set<Promise<void>>();
  private allPending: Promise<void> | undefined;

  constructor(private readonly deps: ResultInvalidatorDeps) {
    this.inspector = new ChangeInspector(deps);
  }

  /** Wait for this before using a kept result. It ends once every change heard of so far has dropped what it must. */
  settled(): Eventually<void> {
    if (this.pending.size === 0) return undefined;
    this.allPending ??= Promise.all(this.pending).then(() => {});
    return this.allPending;
  }

  /** Makes `settled` wait for work that may still drop results. If the work fails, they are all dropped. */
  track(work: Eventually<void>): void {
    if (!(work instanceof Promise)) return;
    const tracked: Promise<void> = work.catch(() => this.dropAll()).then(() => void this.pending.delete(tracked));
    this.pending.add(tracked);
    this.allPending = undefined;
  }

  /** For every change. It covers the results that held the entry. */
  entryChanged(key: DnKey): void {
    this.drop(tags.entry(key), tags.anything);
  }

  /** For a change of which nothing is known but the DN, such as one that a client reports. */
  unknownChange(dn: Dn): void {
    this.drop(tags.memberships, tags.lossesOf(dn.key), tags.referenceTo(dn.key), tags.groupsOf(keyHashOf(dn.key)));
    this.inspect(dn, "nothing");
  }

  /** Covers the results that the entry's new version could match. */
  inspect(dn: Dn, shown: MembersShown): void {
    const { store, scheduler } = this.deps;
    if (store.watchedTypes.size === 0) return;
    if (this.pending.size >= MAX_INSPECTIONS) return void this.dropAll();
    // Not at once: a listener of the cache may be what called this.
    this.track(Promise.resolve().then(() => scheduler.run(this.inspector.inspect(dn, shown))));
  }

  drop(...all: readonly Tag[]): void {
    for (const tag of all) this.deps.store.drop(tag);
  }

  subtreeChanged(key: DnKey): void {
    this.deps.store.dropSubtree(key);
  }

  dropAll(): void {
    this.deps.store.clear();
    this.pending.clear();
    this.allPending = undefined;
  }
}
