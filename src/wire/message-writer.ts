import { DELIMITED, VARINT } from "./field-scanner.js";

const SHORT_BYTES = 32;
const MAX_UINT32 = 0xffff_ffff;

export function varintSize(value: number): number {
  return value < 0x80 ? 1 : value < 0x4000 ? 2 : Math.ceil((32 - Math.clz32(value)) / 7);
}

/** The size of a string, bytes or message field whose content has this length. */
export function delimitedSize(length: number): number {
  return 1 + varintSize(length) + length;
}

/** A value above 32 bits must be a bigint. */
export function varint64Size(value: bigint | number): number {
  return value <= MAX_UINT32 ? varintSize(Number(value)) : Math.ceil(value.toString(2).length / 7);
}

/**
 * Writes protobuf fields (numbered 1 to 15) into one growing buffer. It exists for what the
 * generated encoders cannot do: embed a message that is already encoded.
 */
export class MessageWriter {
  length = 0;
  private buffer: Buffer;

  /** Takes a buffer to start in, or the size of one. */
  constructor(start: Buffer | number = 256) {
    this.buffer = typeof start === "number" ? Buffer.allocUnsafe(start) : start;
  }

  /** The memory that it takes. */
  get capacity(): number {
    return this.buffer.length;
  }

  uint32(field: number, value: number): this {
    this.reserve(6);
    this.buffer[this.length++] = (field << 3) | VARINT;
    this.varint(value);
    return this;
  }

  /** The value must not be negative, and must be a bigint if it has more than 32 bits. */
  int64(field: number, value: bigint | number): this {
    if (typeof value === "number") return this.uint32(field, value);
    this.reserve(11);
    this.buffer[this.length++] = (field << 3) | VARINT;
    let rest = value;
    for (; rest > MAX_UINT32; rest >>= 7n) this.buffer[this.length++] = Number(rest & 0x7fn) | 0x80;
    this.varint(Number(rest));
    return this;
  }

  string(field: number, text: string, byteLength: number = Buffer.byteLength(text)): this {
    const { buffer, length } = this.header(field, byteLength);
    // For a short name in ASCII, the call into Node.js costs more than a loop.
    if (byteLength > SHORT_BYTES || byteLength !== text.length) buffer.write(text, length);
    else for (let i = 0; i < byteLength; i++) buffer[length + i] = text.charCodeAt(i);
    this.length += byteLength;
    return this;
  }

  /** Starts a field whose content, of exactly this length, the caller writes next. */
  header(field: number, length: number): this {
    this.reserve(6 + length);
    this.buffer[this.length++] = (field << 3) | DELIMITED;
    this.varint(length);
    return this;
  }

  delimited(field: number, content: Uint8Array): this {
    return this.header(field, content.length).raw(content);
  }

  /** Copies fields that are already encoded. */
  raw(bytes: Uint8Array): this {
    this.reserve(bytes.length);
    this.buffer.set(bytes, this.length);
    this.length += bytes.length;
    return this;
  }

  finish(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  private varint(value: number): void {
    let rest = value;
    for (; rest >= 0x80; rest >>>= 7) this.buffer[this.length++] = rest | 0x80;
    this.buffer[this.length++] = rest;
  }

  private reserve(bytes: number): void {
    if (this.length + bytes <= this.buffer.length) return;
    const larger = Buffer.allocUnsafe(Math.max(this.length + bytes + 64, 2 * this.buffer.length));
    this.buffer.copy(larger, 0, 0, this.length);
    this.buffer = larger;
  }
}
