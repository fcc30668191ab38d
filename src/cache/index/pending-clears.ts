import type { DnTree } from "../../dit/dn-tree.js";
import type { Backend } from "./backend-table.js";
import type { RefIndex } from "./ref-index.js";
import type { Slot } from "./slot.js";

export interface PendingClear {
  readonly order: number;
  readonly startedAt: number;
  removedCount: number;
}

/** A detached branch of the tree, by its serial, or a detached backend. */
export type Detached = { readonly branch: number } | { readonly backend: Backend };

/** The clears that have taken effect, but whose entries are not all dropped yet. */
export class PendingClears {
  private readonly ofBranches = new Map<number, PendingClear>();
  private readonly ofBackends = new Map<Backend, PendingClear>();
  private begun = 0;

  constructor(
    private readonly tree: DnTree,
    private readonly refs: RefIndex,
  ) {}

  begin(detached: Detached, now: number): PendingClear {
    const clear = { order: this.begun++, startedAt: now, removedCount: 0 };
    if ("branch" in detached) this.ofBranches.set(detached.branch, clear);
    else this.ofBackends.set(detached.backend, clear);
    return clear;
  }

  end(detached: Detached): void {
    if ("branch" in detached) this.ofBranches.delete(detached.branch);
    else this.ofBackends.delete(detached.backend);
  }

  /** The first clear that took the slot's entry, if any did. */
  covering(slot: Slot): PendingClear | undefined {
    if (this.ofBranches.size + this.ofBackends.size === 0) return undefined;
    const ofBackend = this.ofBackends.get(this.refs.backendOf(slot));
    const ofBranch = this.ofBranches.get(this.tree.branchOf(slot));
    return ofBackend && ofBranch && ofBackend.order < ofBranch.order ? ofBackend : (ofBranch ?? ofBackend);
  }
}
