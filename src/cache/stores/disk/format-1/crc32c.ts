const POLYNOMIAL = 0x82f63b78;

/** Row n has the remainder of each byte followed by n zeros, so that four bytes are taken in one step. */
const REMAINDERS = Int32Array.from({ length: 4 * 256 }, (_, at) => {
  let remainder = at & 255;
  for (let bits = 8 * (1 + (at >> 8)); bits > 0; bits--)
    remainder = (remainder >>> 1) ^ (POLYNOMIAL & -(remainder & 1));
  return remainder;
});

/** The Castagnoli checksum (RFC 3720), which LevelDB uses and zlib lacks. */
export function crc32c(bytes: Uint8Array): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let crc = -1;
  let at = 0;
  for (; at + 4 <= bytes.length; at += 4) {
    crc ^= view.getInt32(at, true);
    crc = remainderOf(crc, 3) ^ remainderOf(crc >>> 8, 2) ^ remainderOf(crc >>> 16, 1) ^ remainderOf(crc >>> 24, 0);
  }
  for (; at < bytes.length; at++) crc = (crc >>> 8) ^ remainderOf(crc ^ view.getUint8(at), 0);
  return ~crc >>> 0;
}

function remainderOf(lowByte: number, zeros: number): number {
  return REMAINDERS[(zeros << 8) | (lowByte & 255)] as number;
}
