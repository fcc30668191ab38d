const HEX_PAIR = /../g;

/** Writes each byte as a backslash and two hex digits, the escape that DNs and filters share (RFC 4514 and 4515). */
export function hexEscape(bytes: Buffer): string {
  return bytes.toString("hex").replace(HEX_PAIR, "\\$&");
}
