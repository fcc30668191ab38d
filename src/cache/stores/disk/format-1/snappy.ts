import { BinaryReader } from "@bufbuild/protobuf/wire";

const [LITERAL, NEAR_COPY, MIDDLE_COPY] = [0, 1, 2];
/** If the length in a literal's tag is at least this, it instead says how many following bytes hold the length. */
const LONG_LITERAL = 60;

/** The input is not validated, so verify its checksum first. */
export function decompressSnappy(input: Buffer): Buffer {
  const header = new BinaryReader(input);
  const output = Buffer.alloc(header.uint32());
  let from = header.pos;
  function take(byteCount: number): number {
    from += byteCount;
    return input.readUIntLE(from - byteCount, byteCount);
  }

  for (let to = 0; from < input.length; ) {
    const tag = take(1);
    const [kind, rest] = [tag & 3, tag >> 2];
    if (kind === LITERAL) {
      const length = 1 + (rest < LONG_LITERAL ? rest : take(rest - LONG_LITERAL + 1));
      to += input.copy(output, to, from, from + length);
      from += length;
    } else {
      const end = to + (kind === NEAR_COPY ? 4 + (rest & 7) : 1 + rest);
      const distance = kind === NEAR_COPY ? 256 * (rest >> 3) + take(1) : take(kind === MIDDLE_COPY ? 2 : 4);
      // Byte by byte, since a copy may repeat what it has just written.
      for (; to < end; to++) output[to] = output[to - distance] as number;
    }
  }
  return output;
}
