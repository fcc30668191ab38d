// The part of BER that LDAP uses (RFC 4511, section 5.1): one-byte tags and definite lengths.
import { isUtf8 } from "node:buffer";

export const BOOLEAN = 0x01;
export const INTEGER = 0x02;
const OCTETS = 0x04;
export const ENUMERATED = 0x0a;
export const SEQUENCE = 0x30;
export const SET = 0x31;

/** The size of a tag and the longest length field that is accepted. */
export const MAX_HEADER_BYTES = 10;

export class BerError extends Error {
  override readonly name: string = "BerError";
}

export function element(tag: number, parts: readonly Uint8Array[]): Buffer {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  const digits: number[] = [];
  for (let rest = length; rest > 0; rest >>>= 8) digits.unshift(rest & 0xff);
  const header = length < 0x80 ? [tag, length] : [tag, 0x80 | digits.length, ...digits];
  return Buffer.concat([Buffer.from(header), ...parts]);
}

export function octets(value: string | Uint8Array, tag: number = OCTETS): Buffer {
  return element(tag, [typeof value === "string" ? Buffer.from(value) : value]);
}

/** From 0 to 2^31 - 1. */
export function integer(value: number, tag: number = INTEGER): Buffer {
  const digits = [value & 0xff];
  for (let rest = value; rest > 0x7f; rest >>>= 8) digits.unshift((rest >>> 8) & 0xff);
  return element(tag, [Buffer.from(digits)]);
}

export function boolean(value: boolean, tag: number = BOOLEAN): Buffer {
  return Buffer.from([tag, 1, value ? 0xff : 0]);
}

/** Where the content of the element at `at` lies. Undefined if the bytes end within its header. */
export function contentAt(bytes: Buffer, at: number, limit: number): { start: number; end: number } | undefined {
  if (at + 2 > limit) return undefined;
  const first = bytes[at + 1] as number;
  if (first < 0x80) return { start: at + 2, end: at + 2 + first };
  const start = at + 2 + (first & 0x7f);
  if (first === 0x80 || start - at > MAX_HEADER_BYTES) throw new BerError("a length is indefinite or too long");
  if (start > limit) return undefined;
  let length = 0;
  for (let i = at + 2; i < start; i++) length = length * 256 + (bytes[i] as number);
  return { start, end: start + length };
}

/** Reads elements one after another. Any malformed input throws a `BerError`. */
export class BerReader {
  constructor(
    private readonly source: Buffer,
    private at: number = 0,
    private readonly end: number = source.length,
  ) {}

  /** Undefined at the end. */
  get nextTag(): number | undefined {
    return this.at < this.end ? this.source[this.at] : undefined;
  }

  get bytesLeft(): number {
    return this.end - this.at;
  }

  /** A second reader at the same place, for looking ahead. */
  fork(): BerReader {
    return new BerReader(this.source, this.at, this.end);
  }

  enter(tag: number = SEQUENCE): BerReader {
    return new BerReader(this.source, this.step(tag), this.at);
  }

  /** A view, which keeps the whole source alive. */
  bytes(tag: number = OCTETS): Buffer {
    return this.source.subarray(this.step(tag), this.at);
  }

  /** A view of the next element with its header, whatever its tag. */
  whole(): Buffer {
    const { at } = this;
    this.step(this.nextTag ?? 0);
    return this.source.subarray(at, this.at);
  }

  /** A view of all that has not been read. */
  rest(): Buffer {
    return this.source.subarray(this.at, this.end);
  }

  text(tag: number = OCTETS): string {
    const value = this.textOrBytes(tag);
    if (typeof value !== "string") throw new BerError("a name is not UTF-8");
    return value;
  }

  /** Returns a string if the content is UTF-8, and otherwise a copy of its bytes. */
  textOrBytes(tag: number = OCTETS): string | Buffer {
    const start = this.step(tag);
    const text = this.source.toString("utf8", start, this.at);
    if (!text.includes("\ufffd")) return text;
    const bytes = this.source.subarray(start, this.at);
    return isUtf8(bytes) ? text : Buffer.from(bytes);
  }

  integer(tag: number = INTEGER): number {
    const start = this.step(tag);
    if (this.at === start || this.at - start > 6) throw new BerError("an integer is empty or too long");
    return this.source.readIntBE(start, this.at - start);
  }

  /** For a BOOLEAN that may be left out. */
  booleanOr(fallback: boolean): boolean {
    return this.nextTag === BOOLEAN ? this.integer(BOOLEAN) !== 0 : fallback;
  }

  /** A copy of an OCTET STRING that may be left out. */
  optionalBytes(tag: number = OCTETS): Buffer | undefined {
    return this.nextTag === tag ? Buffer.from(this.bytes(tag)) : undefined;
  }

  /** Moves past an element, and returns where its content starts. */
  private step(tag: number): number {
    const found = this.nextTag;
    if (found === undefined) throw new BerError("an element is missing");
    if (found !== tag) throw new BerError(`tag 0x${found.toString(16)} stands where 0x${tag.toString(16)} belongs`);
    const content = contentAt(this.source, this.at, this.end);
    if (content === undefined || content.end > this.end) throw new BerError("an element is cut short");
    this.at = content.end;
    return content.start;
  }
}
