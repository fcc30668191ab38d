import { PutEntryRequest } from "../gen/ditcache/v1/entry_cache.js";
import { FIELD_1, FieldCursor } from "./field-cursor.js";
import { isPlainEntry } from "./plain-entry.js";
import { decodeStrictly, type FastDecoder } from "./strict-decode.js";

/** A `PutEntryRequest` or `PutEntryIfAbsentRequest`, which have the same fields. */
export interface PutRequest extends PutEntryRequest {
  /** The still encoded entry. It is set instead of `entry` if it can be stored as it is (see `isPlainEntry`). */
  readonly plainEntry?: Buffer;
}

export const PutRequest: FastDecoder<PutRequest> = {
  generated: PutEntryRequest,

  tryDecode(bytes: Buffer, maxFields: number): PutRequest | undefined {
    const cursor = new FieldCursor(bytes);
    if (!cursor.next(bytes.length) || cursor.tag !== FIELD_1) return undefined;
    const plainEntry = bytes.subarray(cursor.start, cursor.end);
    if (!isPlainEntry(plainEntry)) return undefined;
    const { entry, ref, ttl, fillToken } = decodeStrictly(PutEntryRequest, bytes.subarray(cursor.end), maxFields);
    return entry === undefined ? { entry, ref, ttl, fillToken, plainEntry } : undefined;
  },
};
