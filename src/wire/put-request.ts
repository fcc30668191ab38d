import { PutEntryRequest } from "../gen/ditcache/v1/entry_cache.js";
import { FIELD_1, FieldCursor } from "./field-cursor.js";
import type { MessageReader } from "./message-reader.js";
import { isPlainEntry } from "./plain-entry.js";

/** A `PutEntryRequest` or `PutEntryIfAbsentRequest`, which have the same fields. */
export interface PutRequest extends PutEntryRequest {
  /** Set in place of `entry` if that needs no decoding. */
  readonly plainEntry?: Buffer;
}

/** For `decodeStrictly`, which refuses a second entry. */
export const PutRequest = {
  decode(reader: MessageReader): PutRequest {
    const bytes = reader.source;
    const cursor = new FieldCursor(bytes);
    if (cursor.next(bytes.length) && cursor.tag === FIELD_1) {
      const plainEntry = bytes.subarray(cursor.start, cursor.end);
      if (isPlainEntry(plainEntry)) {
        reader.pos = cursor.end;
        const { ref, ttl, fillToken } = PutEntryRequest.decode(reader);
        return { entry: undefined, ref, ttl, fillToken, plainEntry };
      }
    }
    return PutEntryRequest.decode(reader);
  },
};
