import { crc32 } from "node:zlib";

// A frame is a record's header and body. Its layout is part of the stored format: see docs/reference/disk-format.md.

/** Names a record in its log. The ID of a deleted record is used again. */
export type RecordId = number;

export const HEADER_BYTES = 12;
const LENGTH_AT = 4;
const ID_AT = 8;
/** Twice the largest entry. A damaged length must not make a reader allocate gigabytes. */
const MAX_FRAME_BYTES = 32 * 2 ** 20;
/** The largest prime of 32 bits, so that positions a whole number of segments apart seldom share a seed. */
const SEED_MODULUS = 4_294_967_291;

/** The checksum depends on the position, so bytes that end up in the wrong place count as damaged. */
export function headerFor(position: number, id: RecordId, body: readonly Uint8Array[]): Buffer {
  const header = Buffer.allocUnsafe(HEADER_BYTES);
  header.writeUInt32LE(frameBytesFor(body), LENGTH_AT);
  header.writeUInt32LE(id, ID_AT);
  let checksum = crc32(header.subarray(LENGTH_AT), position % SEED_MODULUS);
  // zlib starts again from zero if it is given a buffer that has no memory.
  for (const part of body) if (part.length > 0) checksum = crc32(part, checksum);
  header.writeUInt32LE(checksum, 0);
  return header;
}

/** A restart would take a larger record for damage, and give up the whole log. */
export function fitsInFrame(body: readonly Uint8Array[]): boolean {
  return frameBytesFor(body) <= MAX_FRAME_BYTES;
}

/** Undefined if no frame can have the length that the header gives. */
export function frameBytesOf(header: Buffer): number | undefined {
  const bytes = header.readUInt32LE(LENGTH_AT);
  return bytes >= HEADER_BYTES && bytes <= MAX_FRAME_BYTES ? bytes : undefined;
}

export function isIntact(frame: Buffer, position: number): boolean {
  return frame.readUInt32LE(0) === crc32(frame.subarray(LENGTH_AT), position % SEED_MODULUS);
}

export function idOf(frame: Buffer): RecordId {
  return frame.readUInt32LE(ID_AT);
}

export function bodyOf(frame: Buffer): Buffer {
  return frame.subarray(HEADER_BYTES);
}

function frameBytesFor(body: readonly Uint8Array[]): number {
  return body.reduce((bytes, part) => bytes + part.length, HEADER_BYTES);
}
