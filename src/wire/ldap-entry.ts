import { SEQUENCE, SET } from "../ldap/protocol/ber.js";
import { SEARCH_ENTRY } from "../ldap/protocol/responses.js";
import { FIELD_1, FIELD_2, FieldCursor } from "./field-cursor.js";

const OCTETS = 0x04;
/** A container's length is written once its content is, so it always takes this form: 0x84 and four bytes. */
const CONTAINER_HEADER_BYTES = 6;
/** A call into Node.js costs more than copying this many bytes in a loop. */
const SHORT_BYTES = 48;

/** A cached entry as an LDAP SearchResultEntry, without decoding it. `encodeSearchEntry` is the plain way. */
export function ldapEntryOf(encoded: Uint8Array, typesOnly: boolean): Buffer {
  const writer = new BerWriter(encoded, sizeBound(encoded));
  const cursor = new FieldCursor(encoded);
  const entry = writer.open(SEARCH_ENTRY);
  // The root's DN is empty, so its field is left out.
  if (encoded[0] === FIELD_1 && cursor.next(encoded.length)) writer.octets(cursor.start, cursor.end);
  else writer.octets(0, 0);
  const attributes = writer.open(SEQUENCE);
  while (cursor.next(encoded.length)) {
    if (cursor.tag !== FIELD_2) continue;
    const limit = cursor.enter();
    const attribute = writer.open(SEQUENCE);
    if (cursor.next(limit)) writer.octets(cursor.start, cursor.end);
    const values = writer.open(SET);
    while (!typesOnly && cursor.next(limit)) writer.octets(cursor.start, cursor.end);
    writer.close(values).close(attribute);
    cursor.end = limit;
  }
  return writer.close(attributes).close(entry).finish();
}

/** Beyond protobuf's, BER needs two containers for each attribute, and up to three bytes for a value of 128 or more. */
function sizeBound(encoded: Uint8Array): number {
  let fields = 2;
  for (const cursor = new FieldCursor(encoded); cursor.next(encoded.length); ) fields++;
  return encoded.length + 3 * Math.ceil(encoded.length / 128) + 2 * CONTAINER_HEADER_BYTES * fields;
}

class BerWriter {
  private readonly bytes: Buffer;
  private length = 0;

  constructor(
    private readonly source: Uint8Array,
    capacity: number,
  ) {
    this.bytes = Buffer.allocUnsafe(capacity);
  }

  /** Returns where the content starts, which `close` needs. */
  open(tag: number): number {
    this.bytes[this.length] = tag;
    this.bytes[this.length + 1] = 0x84;
    this.length += CONTAINER_HEADER_BYTES;
    return this.length;
  }

  close(start: number): this {
    this.bytes.writeUInt32BE(this.length - start, start - 4);
    return this;
  }

  /** Copies a part of the source. */
  octets(start: number, end: number): void {
    const { bytes, source } = this;
    const size = end - start;
    if (size < 0x80) {
      bytes[this.length++] = OCTETS;
      bytes[this.length++] = size;
    } else {
      bytes.writeUInt32BE(size, this.open(OCTETS) - 4);
    }
    if (size > SHORT_BYTES) bytes.set(source.subarray(start, end), this.length);
    else for (let i = 0; i < size; i++) bytes[this.length + i] = source[start + i] as number;
    this.length += size;
  }

  finish(): Buffer {
    return this.bytes.subarray(0, this.length);
  }
}
