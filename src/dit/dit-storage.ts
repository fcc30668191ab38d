import { IntColumn } from "../columns/column.js";
import { DnTree, type Node } from "./dn-tree.js";

/** A node's cells in `dns`, `values` and `counts`. */
const CELL_BYTES = 8 + 8 + 4;

/**
 * The tree and columns of one or more `DitMap`s. It consists of dozens of objects, so many small maps should share one, or
 * each full garbage collection becomes a long pause.
 */
export class DitStorage<T> {
  readonly dns: (string | undefined)[] = [];
  readonly values: (T | undefined)[] = [];
  /** How many DNs are stored at or below each node. */
  readonly counts: IntColumn = new IntColumn();
  readonly tree: DnTree = new DnTree((node) => this.dns[node] !== undefined);
  private branchCount = 0;

  /** Without the DNs' text and the values. */
  get bytes(): number {
    return this.tree.bytes + this.tree.nodeCount * CELL_BYTES;
  }

  /** Removes a node's item. */
  vacate(node: Node): void {
    const { dns, values, tree } = this;
    dns[node] = undefined;
    values[node] = undefined;
    tree.prune(node);
    // The arrays would otherwise keep the length that the largest map gave them.
    if (tree.nodeCount === 1 && dns[tree.root] === undefined) dns.length = values.length = 0;
  }

  /** The key of a child of the root that no other map has had, below which one map keeps its nodes. */
  newBranch(): string {
    return `${++this.branchCount}`;
  }
}
