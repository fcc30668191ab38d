export const VARINT = 0;
export const DELIMITED = 2;
const FIXED_64 = 1;
const FIXED_32 = 5;

const MAX_TAG_BYTES = 5;
const MAX_VARINT_BYTES = 10;

/**
 * Bytes that are not a valid protobuf message. The error's text gives only the cause, and the caller adds the context.
 */
export class MalformedMessage extends Error {
  override readonly name: string = "MalformedMessage";
}

/** What a message type says of one of its fields. */
export interface FieldLayout {
  readonly name: string;
  readonly wireType: number;
  readonly isRepeated: boolean;
  /** The layout of the nested message, if the field holds one. */
  readonly inner: Layout | undefined;
}

/** By field number. */
export type Layout = readonly (FieldLayout | undefined)[];

/** Steps through the fields of any one message, and throws a `MalformedMessage` rather than guess. */
export class FieldScanner {
  /** The number of the field that `next` found. The members below describe the same field. */
  number = 0;
  wireType = 0;
  /** Undefined if the layout does not have it. */
  field: FieldLayout | undefined;
  /** Where its content lies, after any length. */
  start = 0;
  end: number;
  /** The low 32 bits of the last varint. */
  value = 0;
  /** Whether the last varint had bits set above the low 32. */
  isWide = false;

  constructor(
    private readonly bytes: Uint8Array,
    private readonly layout: Layout = [],
    start: number = 0,
    private readonly limit: number = bytes.length,
  ) {
    this.end = start;
  }

  /** False at the end of the message. */
  next(): boolean {
    if (this.end === this.limit) return false;
    const tag = this.readTagOrLength();
    this.number = tag >>> 3;
    this.wireType = tag & 7;
    if (this.number === 0) throw new MalformedMessage("a field has the number zero");
    this.field = this.layout[this.number];
    // Do not skip such a field as unknown: a DN or a map's name would then read as "", the root or the default map.
    if (this.field !== undefined && this.field.wireType !== this.wireType)
      throw new MalformedMessage(`${this.field.name} has the wrong wire type`);

    const length = this.contentLength();
    this.start = this.end;
    if (this.wireType === VARINT) this.readVarint(MAX_VARINT_BYTES);
    else this.end += length;
    if (this.end > this.limit) throw cutOff();
    return true;
  }

  content(): Uint8Array {
    return this.bytes.subarray(this.start, this.end);
  }

  /** Zero for a varint, which shows its own end. */
  private contentLength(): number {
    switch (this.wireType) {
      case DELIMITED:
        return this.readTagOrLength();
      case VARINT:
        return 0;
      case FIXED_32:
        return 4;
      case FIXED_64:
        return 8;
      default:
        throw new MalformedMessage(`proto3 has no wire type ${this.wireType}`);
    }
  }

  private readTagOrLength(): number {
    if (this.end < this.limit && (this.bytes[this.end] as number) < 0x80) return this.bytes[this.end++] as number;
    this.readVarint(MAX_TAG_BYTES);
    if (this.isWide) throw tooLong();
    return this.value;
  }

  private readVarint(maxBytes: number): void {
    let low = 0;
    let high = 0;
    for (let count = 0; count < maxBytes; count++) {
      if (this.end >= this.limit) throw cutOff();
      const byte = this.bytes[this.end++] as number;
      if (count < 5) low |= (byte & 0x7f) << (7 * count);
      if (count >= 4) high |= byte & (count === 4 ? 0x70 : 0x7f);
      if (byte >= 0x80) continue;
      // The tenth byte holds only the 64th bit.
      if (count === MAX_VARINT_BYTES - 1 && byte > 1) break;
      this.value = low >>> 0;
      this.isWide = high !== 0;
      return;
    }
    throw tooLong();
  }
}

function cutOff(): MalformedMessage {
  return new MalformedMessage("a field runs past the end of its message");
}

function tooLong(): MalformedMessage {
  return new MalformedMessage("a number has too many bits");
}
