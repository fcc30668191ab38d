import type { AttributeValue } from "../ldap/attribute-value.js";
import type { AttributeView, EntryView } from "../ldap/entry.js";
import { dnOfEncoded } from "./encoded-entry.js";
import { FIELD_2, FIELD_3, FieldCursor } from "./field-cursor.js";

/** An attribute smaller than this is not searched for bytes, because reading its values one by one is as fast. */
const SEARCHED_BYTES = 1024;
/** A longer value is not searched for, because `indexOf` could take time proportional to the product of the lengths. */
const MAX_SOUGHT_BYTES = 250;

/** An entry that the cache holds, for a filter to read. Nothing is decoded until it is asked for, and nothing is kept. */
export class EncodedEntryView implements EntryView {
  constructor(private readonly bytes: Buffer) {}

  get dn(): string {
    return dnOfEncoded(this.bytes);
  }

  get attributes(): Iterable<AttributeView> {
    return attributesIn(this.bytes);
  }
}

function* attributesIn(bytes: Buffer): Generator<AttributeView, void> {
  const cursor = new FieldCursor(bytes);
  while (cursor.next(bytes.length)) {
    if (cursor.tag !== FIELD_2) continue;
    const limit = cursor.enter();
    if (cursor.next(limit))
      yield new EncodedAttribute(bytes.toString("latin1", cursor.start, cursor.end), bytes, cursor.end, limit);
    cursor.end = limit;
  }
}

class EncodedAttribute implements AttributeView {
  /** The values lie between `start` and `end`. */
  constructor(
    readonly name: string,
    private readonly bytes: Buffer,
    private readonly start: number,
    private readonly end: number,
  ) {}

  get values(): Iterable<AttributeValue> {
    return this.readValues();
  }

  hasExactBytes(value: Buffer): boolean {
    const { bytes, start, end } = this;
    if (end - start < SEARCHED_BYTES || value.length > MAX_SOUGHT_BYTES) return false;
    const cursor = this.cursor();
    const among = bytes.subarray(0, end);
    // The bytes may also occur within a longer value, as "ou=a,o=t" does in "cn=b,ou=a,o=t". Give up after a few of
    // those.
    for (let tries = 0; tries < 4; tries++) {
      const at = among.indexOf(value, cursor.end);
      while (cursor.end <= at && cursor.next(end));
      if (at < 0 || (cursor.start === at && cursor.end === at + value.length)) return at >= 0;
    }
    return false;
  }

  private *readValues(): Generator<AttributeValue, void> {
    const { bytes } = this;
    for (const cursor = this.cursor(); cursor.next(this.end); )
      yield cursor.tag === FIELD_3
        ? bytes.subarray(cursor.start, cursor.end)
        : bytes.toString(undefined, cursor.start, cursor.end);
  }

  private cursor(): FieldCursor {
    const cursor = new FieldCursor(this.bytes);
    cursor.end = this.start;
    return cursor;
  }
}
