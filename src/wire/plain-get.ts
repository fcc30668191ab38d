import { FIELD_1 } from "./field-cursor.js";

// The commonest `Operation`: a get with a DN and nothing else. Both ends handle it without the generated codec.

const ONE_BYTE_LIMIT = 0x80;
/** Two tags, and two lengths of one byte each. */
const HEADER_BYTES = 4;

/** Undefined if the DN is too long for this form. */
export function encodePlainGet(dn: string): Buffer | undefined {
  const length = Buffer.byteLength(dn);
  if (length + 2 >= ONE_BYTE_LIMIT) return undefined;
  const bytes = Buffer.allocUnsafe(HEADER_BYTES + length);
  bytes[0] = FIELD_1;
  bytes[1] = length + 2;
  bytes[2] = FIELD_1;
  bytes[3] = length;
  bytes.write(dn, HEADER_BYTES);
  return bytes;
}

/** Where the DN starts, if the operation between these bounds is a plain get. The DN ends with the operation. */
export function dnStartOfPlainGet(bytes: Buffer, start: number, end: number): number | undefined {
  const length = end - start - HEADER_BYTES;
  const isPlain =
    length + 2 < ONE_BYTE_LIMIT &&
    bytes[start] === FIELD_1 &&
    bytes[start + 1] === length + 2 &&
    bytes[start + 2] === FIELD_1 &&
    bytes[start + 3] === length;
  return isPlain ? start + HEADER_BYTES : undefined;
}
