/** For short ranges, where making a view for `buffer.isAscii` would cost more than the check. */
export function isAsciiBetween(bytes: Uint8Array, start: number, end: number): boolean {
  let bits = 0;
  for (let i = start; i < end; i++) bits |= bytes[i] as number;
  return bits < 0x80;
}
