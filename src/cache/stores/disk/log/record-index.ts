import { FloatColumn, IntColumn, NONE } from "../../../../columns/column.js";
import { Links, RowList } from "../../../../columns/row-list.js";
import { RowPool } from "../../../../columns/row-pool.js";
import type { RecordId } from "./frame.js";

/** Where each live record of a log is, and their order in it. */
export class RecordIndex {
  /** A position, a size and two links. */
  static readonly BYTES_PER_RECORD: number = 8 + 4 + 2 * 4;

  liveBytes = 0;
  private readonly positions = new FloatColumn();
  private readonly sizes = new IntColumn();
  private readonly links = new Links();
  private readonly order = new RowList(this.links);

  /** The record with the lowest position, or NONE. */
  get oldest(): RecordId {
    return this.order.first;
  }

  positionOf(id: RecordId): number {
    return this.positions.get(id);
  }

  /** Of the whole frame. Zero unless the record is live. */
  sizeOf(id: RecordId): number {
    return this.sizes.get(id);
  }

  /** The position must be above all others. */
  set(id: RecordId, position: number, size: number): void {
    const oldSize = this.sizeOf(id);
    if (oldSize === 0) this.order.append(id);
    else this.order.moveToEnd(id);
    this.liveBytes += size - oldSize;
    this.positions.set(id, position);
    this.sizes.set(id, size);
  }

  delete(id: RecordId): void {
    if (this.sizeOf(id) === 0) return;
    this.order.remove(id);
    this.liveBytes -= this.sizeOf(id);
    this.positions.set(id, 0);
    this.sizes.set(id, 0);
  }

  /** A copy of the live IDs, oldest first. */
  ids(): Int32Array {
    const ids = new Int32Array(this.order.size);
    for (let id = this.oldest, i = 0; id !== NONE; id = this.links.next.get(id)) ids[i++] = id;
    return ids;
  }

  /** A pool that hands out only IDs that no live record has. */
  unusedIds(): RowPool {
    const pool = new RowPool();
    let highest = NONE;
    for (let liveCount = 0; liveCount < this.order.size; ) {
      highest = pool.take();
      if (this.sizeOf(highest) > 0) liveCount++;
    }
    for (let id = 1; id < highest; id++) if (this.sizeOf(id) === 0) pool.release(id);
    return pool;
  }
}
