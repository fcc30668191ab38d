import { MessageReader } from "./message-reader.js";

const OPERATION_TAG = 0x0a;

/** A `BatchRequest` or `PipelineRequest` whose operations are still encoded. */
export interface SplitBatch {
  readonly bytes: Buffer;
  /** Where each operation starts and ends. */
  readonly bounds: readonly number[];
  /** Fields 2 to 4, which mean different things in the two messages. */
  readonly numbers: readonly [number, number, number];
}

/**
 * Finds the operations without decoding them, so that a large batch can be taken in slices. It stops
 * after one more than `maxOperations`, and throws if the bytes are not protobuf.
 */
export function splitBatch(bytes: Buffer, maxOperations: number): SplitBatch {
  const reader = new MessageReader(bytes);
  const bounds: number[] = [];
  const numbers: [number, number, number] = [0, 0, 0];
  while (reader.pos < reader.len && bounds.length <= 2 * maxOperations) {
    const tag = reader.uint32();
    if (tag === OPERATION_TAG) {
      const length = reader.uint32();
      bounds.push(reader.pos, reader.pos + length);
      reader.pos += length;
    } else if (tag === 0x10 || tag === 0x18 || tag === 0x20) {
      numbers[(tag >>> 3) - 2] = reader.uint32();
    } else if (tag >>> 3 === 0) {
      throw new RangeError("field number zero");
    } else {
      reader.skip(tag & 7, tag >>> 3);
    }
  }
  if (reader.pos > reader.len) throw new RangeError("a field runs past the end");
  return { bytes, bounds, numbers };
}
