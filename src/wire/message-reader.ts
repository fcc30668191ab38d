import { isUtf8 } from "node:buffer";
import { BinaryReader } from "@bufbuild/protobuf/wire";

/** A lone surrogate, which no UTF-8 decodes to. */
const NOT_UTF8 = "\ud800";

/**
 * The reader that we give to the generated decoders.
 *
 * The stock one replaces bad UTF-8 with U+FFFD and drops a leading U+FEFF, so two different DNs
 * could arrive as one. Here bad text decodes to a string that fails `isWellFormed()`, and the code
 * that checks a field refuses it by name.
 */
export class MessageReader extends BinaryReader {
  private readonly source: Buffer;

  constructor(bytes: Uint8Array) {
    super(bytes);
    this.source = asBuffer(bytes);
  }

  override string(): string {
    const length = this.uint32();
    const start = this.pos;
    this.pos += length;
    if (this.pos > this.len) throw new RangeError("a string runs past the end");
    return textBetween(this.source, start, this.pos);
  }
}

export function textBetween(bytes: Buffer, start: number, end: number): string {
  const text = bytes.toString(undefined, start, end);
  return text.includes("\ufffd") && !isUtf8(bytes.subarray(start, end)) ? NOT_UTF8 : text;
}

export interface Decoder<Message> {
  decode(reader: MessageReader): Message;
}

/**
 * Decodes trusted bytes, which a sidecar wrote. It detects only some malformed input; use `decodeStrictly` for the
 * rest.
 */
export function decode<Message>(decoder: Decoder<Message>, bytes: Uint8Array): Message {
  const reader = new MessageReader(bytes);
  const message = decoder.decode(reader);
  if (reader.pos !== reader.len) throw new RangeError("stray bytes after the last field");
  return message;
}

/**
 * Returns a Buffer to read from. Bytes in resizable memory are copied, because a Buffer on such memory is very slow.
 */
export function asBuffer(bytes: Uint8Array): Buffer {
  if (Buffer.isBuffer(bytes)) return bytes;
  const { buffer, byteOffset, length } = bytes;
  return buffer instanceof ArrayBuffer && buffer.resizable
    ? Buffer.from(bytes)
    : Buffer.from(buffer, byteOffset, length);
}
