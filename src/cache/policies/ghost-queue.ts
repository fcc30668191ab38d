import { NONE, type Row } from "../../columns/column.js";
import { HashIndex } from "../../columns/hash-index.js";
import { Links, RowList } from "../../columns/row-list.js";
import { RowPool } from "../../columns/row-pool.js";

/** Remembers the hashes of recently evicted DNs. At worst, a collision puts a new entry in S3-FIFO's main queue. */
export class GhostQueue {
  private readonly links = new Links();
  private readonly rows = new RowPool();
  private readonly order = new RowList(this.links);
  private readonly byHash = new HashIndex();

  remember(hash: number, capacity: number): void {
    const row = this.rows.take();
    this.order.append(row);
    this.byHash.add(row, hash);
    this.shrinkTowards(capacity);
  }

  /** Drops at most two, so that the queue shrinks to a smaller capacity without a long pause. */
  shrinkTowards(capacity: number): void {
    for (let i = 0; i < 2 && this.order.size > capacity; i++) this.forget(this.order.first);
  }

  /** Says whether the hash was remembered, and forgets it. */
  take(hash: number): boolean {
    const row = this.byHash.first(hash);
    if (row !== NONE) this.forget(row);
    return row !== NONE;
  }

  private forget(row: Row): void {
    this.order.remove(row);
    this.byHash.delete(row);
    this.rows.release(row);
  }
}
