import { FieldScanner, VARINT } from "./field-scanner.js";
import { layoutOf } from "./layouts.js";

/** A `BatchRequest` or `PipelineRequest` whose operations are still encoded. */
export interface SplitBatch {
  readonly bytes: Buffer;
  /** Where each operation starts and ends. */
  readonly bounds: readonly number[];
  /** The values of the numeric fields 2 to 5, whose meanings differ between the two message types. */
  readonly numbers: readonly [number, number, number, number];
}

/**
 * Finds the operations without decoding them, so that a large batch can be taken in slices. It stops
 * after one more than `maxOperations`, and throws a `MalformedMessage` if the bytes are not of the `type`.
 */
export function splitBatch(type: object, bytes: Buffer, maxOperations: number): SplitBatch {
  const bounds: number[] = [];
  const numbers: [number, number, number, number] = [0, 0, 0, 0];
  for (
    const scanner = new FieldScanner(bytes, layoutOf(type));
    bounds.length <= 2 * maxOperations && scanner.next();
  ) {
    const { number, wireType, value } = scanner;
    if (number === 1) bounds.push(scanner.start, scanner.end);
    // Fields 4 and 5 are bools, for which any of 64 bits counts.
    else if (number <= 5 && wireType === VARINT) numbers[number - 2] = number >= 4 && scanner.isWide ? 1 : value;
  }
  return { bytes, bounds, numbers };
}
