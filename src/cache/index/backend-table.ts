import { BytesColumn } from "../../columns/bytes-column.js";
import { IntColumn, NONE, type Row } from "../../columns/column.js";
import { HashIndex } from "../../columns/hash-index.js";
import { Links } from "../../columns/row-list.js";
import { RowPool } from "../../columns/row-pool.js";
import { hashOfKey } from "../../dit/dn-tree.js";
import type { Slot } from "./slot.js";

export type Backend = Row;

const ROW_BYTES = 4 * (BytesColumn.COLUMNS + 2) + HashIndex.BYTES_PER_ROW;
const DECODED_IDS = 64;

/** The backends, each with its ID and its slots. As objects, a million of them would make every full collection a pause. */
export class BackendTable {
  /** Without the links between slots. */
  bytes = 0;
  private readonly rows = new RowPool();
  private readonly ids = new BytesColumn();
  /** Only those that are not detached. */
  private readonly byId = new HashIndex();
  private readonly detachedFlags = new IntColumn();
  private readonly firstSlots = new IntColumn();
  private readonly links = new Links();
  /** Every hit needs its backend's ID as a string, and most caches have only a few backends. */
  private readonly decoded = new Array<{ backend: Backend; id: string } | undefined>(DECODED_IDS).fill(undefined);

  /** NONE if no slot has this ID. */
  find(id: string): Backend {
    let backend = this.byId.first(hashOfKey(id));
    while (backend !== NONE && this.idOf(backend) !== id) backend = this.byId.next(backend);
    return backend;
  }

  idOf(backend: Backend): string {
    const known = this.decoded[backend % DECODED_IDS];
    if (known?.backend === backend) return known.id;
    const id = Buffer.from(this.ids.view(backend)).toString();
    this.decoded[backend % DECODED_IDS] = { backend, id };
    return id;
  }

  /** NONE if it has none. */
  firstSlotOf(backend: Backend): Slot {
    return this.firstSlots.get(backend);
  }

  addSlot(id: string, slot: Slot): Backend {
    const backend = this.find(id) || this.open(id);
    this.links.join(slot, this.firstSlots.get(backend));
    this.firstSlots.set(backend, slot);
    return backend;
  }

  /** A backend goes with its last slot, unless it is detached. */
  removeSlot(backend: Backend, slot: Slot): void {
    const { links } = this;
    const [before, after] = [links.previous.get(slot), links.next.get(slot)];
    links.join(before, after);
    links.clear(slot);
    if (before === NONE) this.firstSlots.set(backend, after);
    if (before !== NONE || after !== NONE || this.detachedFlags.get(backend) === 1) return;
    this.byId.delete(backend);
    this.close(backend);
  }

  /** Cuts off a backend in one step, so that its ID starts afresh. The caller must empty and `close` it. */
  detach(id: string): Backend {
    const backend = this.find(id);
    if (backend === NONE) return NONE;
    this.byId.delete(backend);
    this.detachedFlags.set(backend, 1);
    return backend;
  }

  close(backend: Backend): void {
    this.bytes -= ROW_BYTES + BytesColumn.bytesFor(this.ids.lengthOf(backend));
    this.decoded[backend % DECODED_IDS] = undefined;
    this.detachedFlags.set(backend, 0);
    this.ids.delete(backend);
    this.rows.release(backend);
  }

  private open(id: string): Backend {
    const backend = this.rows.take();
    const encoded = Buffer.from(id);
    this.bytes += ROW_BYTES + BytesColumn.bytesFor(encoded.length);
    this.ids.add(backend, encoded);
    this.byId.add(backend, hashOfKey(id));
    return backend;
  }
}
