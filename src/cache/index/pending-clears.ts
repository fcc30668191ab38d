import type { DnTree } from "../../dit/dn-tree.js";
import type { Backend, RefIndex } from "./ref-index.js";
import type { Slot } from "./slot.js";

export interface PendingClear {
  readonly order: number;
  readonly startedAt: number;
  removedCount: number;
}

/** A detached branch of the tree, by its serial, or a detached backend. */
export type Detached = number | Backend;

/** The clears that have taken effect, but whose entries are not all dropped yet. */
export class PendingClears {
  private readonly clears = new Map<Detached, PendingClear>();
  private begun = 0;

  constructor(
    private readonly tree: DnTree,
    private readonly refs: RefIndex,
  ) {}

  begin(detached: Detached, now: number): PendingClear {
    const clear = { order: this.begun++, startedAt: now, removedCount: 0 };
    this.clears.set(detached, clear);
    return clear;
  }

  end(detached: Detached): void {
    this.clears.delete(detached);
  }

  /** The first clear that took the slot's entry, if any did. */
  covering(slot: Slot): PendingClear | undefined {
    if (this.clears.size === 0) return undefined;
    const backend = this.refs.backendOf(slot);
    const ofBackend = backend && this.clears.get(backend);
    const ofBranch = this.clears.get(this.tree.branchOf(slot));
    return ofBackend && ofBranch && ofBackend.order < ofBranch.order ? ofBackend : (ofBranch ?? ofBackend);
  }
}
