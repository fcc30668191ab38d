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
  readonly source: Buffer;

  constructor(
    bytes: Uint8Array,
    readonly maxFields: number = Infinity,
  ) {
    super(bytes);
    this.source = asBuffer(bytes);
    if (bytes.length > 2 * maxFields) this.countFields();
  }

  override string(): string {
    const length = this.uint32();
    const start = this.pos;
    this.pos += length;
    if (this.pos > this.len) throw new RangeError("a string runs past the end");
    const text = this.source.toString(undefined, start, this.pos);
    return text.includes("\ufffd") && !isUtf8(this.source.subarray(start, this.pos)) ? NOT_UTF8 : text;
  }

  /** A decoder reads two numbers for a field: its tag, and its length or value. */
  private countFields(): void {
    const { uint32, maxFields } = this;
    let left = 2 * maxFields;
    this.uint32 = (): number => {
      if (--left < 0) throw new TooManyFields(`has more than the limit of ${maxFields} values and other fields`);
      return uint32.call(this);
    };
  }
}

export class TooManyFields extends RangeError {}

export interface Decoder<Message> {
  decode(reader: MessageReader): Message;
}

/** Throws if the bytes are not protobuf. */
export function decode<Message>(decoder: Decoder<Message>, bytes: Uint8Array, maxFields?: number): Message {
  const reader = new MessageReader(bytes, maxFields);
  const message = decoder.decode(reader);
  if (reader.pos !== reader.len) throw new RangeError("stray bytes after the last field");
  return message;
}

/** For reading. It may be a copy, since a Buffer on resizable memory is very slow to make and to use. */
export function asBuffer(bytes: Uint8Array): Buffer {
  if (Buffer.isBuffer(bytes)) return bytes;
  const { buffer, byteOffset, length } = bytes;
  return buffer instanceof ArrayBuffer && buffer.resizable
    ? Buffer.from(bytes)
    : Buffer.from(buffer, byteOffset, length);
}
