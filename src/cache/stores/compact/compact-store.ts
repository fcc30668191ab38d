import type { Slot } from "../../index/slot.js";
import type { EntryRecord } from "../../record.js";
import type { MemoryStore } from "../memory.js";
import type { LevelStore } from "../store.js";
import { decodeDelta, encodeDelta, MAX_DELTA_ENTRY_BYTES } from "./delta.js";
import { type Template, Templates } from "./templates.js";

/**
 * A delta is stored after this byte and its template's number in two more. No encoded entry starts with it, since
 * protobuf has no field zero. An entry that is stored whole therefore needs no header, and costs what a plain one does.
 */
const DELTA_MARK = 0;
const HEADER_BYTES = 3;
/** A smaller saving is not worth the slower get. */
const MAX_DELTA_SHARE = 7 / 8;

/** The store of one compact level. It keeps each entry in the memory store, as its difference from a template. */
export class CompactStore implements LevelStore {
  readonly isUsable: boolean = true;
  readonly templates: Templates = new Templates();

  constructor(private readonly memory: MemoryStore) {}

  get sharedBytes(): number {
    return this.templates.memoryBytes;
  }

  weigh(record: EntryRecord, indexBytes: number): number {
    return this.memory.weigh(record, indexBytes);
  }

  add(slot: Slot, { encoded }: EntryRecord): number {
    const stored = this.compacted(encoded) ?? encoded;
    this.memory.add(slot, { encoded: stored });
    return this.memory.weigh({ encoded }, 0) - this.memory.weigh({ encoded: stored }, 0);
  }

  read(slot: Slot, isBrief?: boolean): Uint8Array {
    const stored = this.memory.read(slot);
    const template = this.templateOf(stored);
    return template === undefined ? stored : decodeDelta(template.bytes, stored, HEADER_BYTES, isBrief);
  }

  delete(slot: Slot): void {
    const template = this.templateOf(this.memory.read(slot));
    if (template !== undefined) this.templates.release(template);
    this.memory.delete(slot);
  }

  /** Undefined if the entry is better stored whole. */
  private compacted(encoded: Uint8Array): Uint8Array | undefined {
    if (encoded[0] === DELTA_MARK) throw new RangeError("the bytes are not an encoded entry");
    const template = encoded.length > MAX_DELTA_ENTRY_BYTES ? undefined : this.templates.acquire(encoded);
    if (template === undefined) return undefined;
    const delta = encodeDelta(template.bytes, encoded);
    if (HEADER_BYTES + delta.length > MAX_DELTA_SHARE * encoded.length) return void this.templates.release(template);
    const stored = Buffer.allocUnsafe(HEADER_BYTES + delta.length);
    stored[0] = DELTA_MARK;
    stored.writeUInt16LE(template.number, 1);
    stored.set(delta, HEADER_BYTES);
    return stored;
  }

  private templateOf(stored: Uint8Array): Template | undefined {
    if (stored[0] !== DELTA_MARK) return undefined;
    return this.templates.get((stored[1] as number) | ((stored[2] as number) << 8));
  }
}
