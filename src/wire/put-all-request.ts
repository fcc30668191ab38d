import { Item, PutAllRequest } from "../gen/ditcache/v1/dit_map.js";
import { FieldScanner } from "./field-scanner.js";
import { layoutOf } from "./layouts.js";
import { MAX_REQUEST_FIELDS } from "./limits.js";
import { textBetween } from "./message-reader.js";
import { decodeStrictly } from "./strict-decode.js";

const [MAP, ITEMS] = [1, 2];

/**
 * A `PutAllRequest`, a field at a time: decoding millions of items at once would freeze the process or fill its heap.
 * Throws a `MalformedMessage`.
 */
export function* putAllFields(request: Buffer): Generator<{ map?: string; item?: Item }, void> {
  for (const scanner = new FieldScanner(request, layoutOf(PutAllRequest)); scanner.next(); ) {
    const { number, start, end } = scanner;
    if (number === MAP) yield { map: textBetween(request, start, end) };
    else yield number === ITEMS ? { item: decodeStrictly(Item, request.subarray(start, end), MAX_REQUEST_FIELDS) } : {};
  }
}
