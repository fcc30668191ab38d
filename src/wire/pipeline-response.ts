import { CachedEntry } from "../gen/ditcache/v1/entry.js";
import {
  type PipelineResponse as Generated,
  Invalidation,
  OperationResult,
  Tracking,
} from "../gen/ditcache/v1/entry_cache.js";
import { decodeEntry } from "./encoded-entry.js";
import { FIELD_1, FIELD_3 } from "./field-cursor.js";
import type { MessageReader } from "./message-reader.js";

const TAG_FIELD = 0x10;
const TRACKING_FIELD = 0x72;

/** Decodes a `PipelineResponse` as the generated codec does, but the entries in it with `decodeEntry`. */
export const PipelineResponse = {
  decode(reader: MessageReader): Generated {
    const response: Generated = { results: [], tag: 0, invalidation: undefined };
    while (reader.pos < reader.len) {
      const tag = reader.uint32();
      if (tag === FIELD_1) response.results.push(readResult(reader));
      else if (tag === TAG_FIELD) response.tag = reader.uint32();
      else if (tag === FIELD_3) response.invalidation = Invalidation.decode(reader, reader.uint32());
      else reader.skip(tag & 7, tag >>> 3);
    }
    return response;
  },
};

function readResult(reader: MessageReader): OperationResult {
  const length = reader.uint32();
  const start = reader.pos;
  const hit = readHit(reader, start + length);
  if (hit !== undefined) return hit;
  reader.pos = start;
  return OperationResult.decode(reader, length);
}

/** Undefined unless the result has a `get` and perhaps a `tracking`, the `get` only `cached`, and that begins with `entry`. */
function readHit(reader: MessageReader, end: number): OperationResult | undefined {
  const getEnd = enter(reader, FIELD_1, end);
  if (getEnd === undefined || enter(reader, FIELD_1, getEnd) !== getEnd) return undefined;
  if (reader.pos === getEnd || reader.uint32() !== FIELD_1) return undefined;
  const entry = decodeEntry(reader.bytes());
  const cached = CachedEntry.decode(reader, getEnd - reader.pos);
  cached.entry ??= entry;
  const kind = { $case: "get", value: { cached, fillToken: "", absent: false, stale: false } } as const;
  if (getEnd === end) return { kind, tracking: undefined };
  return enter(reader, TRACKING_FIELD, end) === end
    ? { kind, tracking: Tracking.decode(reader, end - reader.pos) }
    : undefined;
}

/** Moves into the next field and returns where it ends, if it has this tag and ends by the limit. */
function enter(reader: MessageReader, tag: number, limit: number): number | undefined {
  if (reader.pos >= limit || reader.uint32() !== tag) return undefined;
  const end = reader.uint32() + reader.pos;
  return end <= limit ? end : undefined;
}
