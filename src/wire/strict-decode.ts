import { FieldScanner, type Layout, MalformedMessage } from "./field-scanner.js";
import { layoutOf } from "./layouts.js";
import { type Decoder, decode } from "./message-reader.js";

export class TooManyFields extends MalformedMessage {}

/** A generated decoder, and a faster way for one common form that checks the bytes as it goes. */
export interface FastDecoder<Message> {
  readonly generated: Decoder<Message>;
  /** Undefined for any other form. */
  tryDecode(bytes: Buffer, maxFields: number): Message | undefined;
}

export type RequestDecoder<Message> = Decoder<Message> | FastDecoder<Message>;

/**
 * Decodes untrusted bytes, or throws a `MalformedMessage`.
 *
 * The generated decoders trust their input. They let a field run past the end of a nested message, they end a nested
 * message at a zero tag and read the rest as fields of its parent, and they truncate a length to 32 bits. Each of these
 * can turn one DN into another.
 */
export function decodeStrictly<Message>(decoder: RequestDecoder<Message>, bytes: Buffer, maxFields: number): Message {
  if ("generated" in decoder)
    return decoder.tryDecode(bytes, maxFields) ?? decodeStrictly(decoder.generated, bytes, maxFields);
  if (check(bytes, layoutOf(decoder), 0, bytes.length, maxFields) < 0)
    throw new TooManyFields(`has more than the limit of ${maxFields} values and other fields`);
  return decode(decoder, bytes);
}

/**
 * Returns how many more fields are allowed, and stops once that is below zero. The recursion is bounded, because no
 * message type in the API contains itself.
 */
function check(bytes: Uint8Array, layout: Layout, start: number, end: number, allowed: number): number {
  let left = allowed;
  let seen = 0;
  for (const scanner = new FieldScanner(bytes, layout, start, end); left >= 0 && scanner.next(); ) {
    const { field, number } = scanner;
    left--;
    if (field?.inner === undefined) continue;
    // Protobuf would merge the two, but the generated decoders keep only the later, and so may lose a DN.
    if (!field.isRepeated && seen & (1 << number)) throw new MalformedMessage(`${field.name} is given twice`);
    seen |= 1 << number;
    left = check(bytes, field.inner, scanner.start, scanner.end, left);
  }
  return left;
}
