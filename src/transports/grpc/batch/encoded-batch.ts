import type { Operation as Decoded } from "../../../gen/ditcache/v1/entry_cache.js";
import { invalid } from "../../../runtime/refusal.js";
import { MAX_KEPT_REQUEST_BYTES } from "../../../service/encoded-answers.js";
import { type SplitBatch, splitBatch } from "../../../wire/batch-request.js";
import { FIELD_1, FIELD_7 } from "../../../wire/field-cursor.js";
import { Operation } from "../../../wire/operation.js";
import { dnStartOfPlainGet } from "../../../wire/plain-get.js";
import { decodeRequest, malformedRequest } from "../method.js";

const MAX_OPERATIONS = 10_000;

export type Kind = NonNullable<Decoded["kind"]>;

/** A `Batch` or `Pipeline` request, whose operations are decoded one at a time, so that each can fail alone. */
export class EncodedBatch {
  readonly count: number;
  readonly numbers: SplitBatch["numbers"];
  private readonly bounds: SplitBatch["bounds"];

  constructor(
    type: object,
    readonly bytes: Buffer,
  ) {
    try {
      ({ bounds: this.bounds, numbers: this.numbers } = splitBatch(type, bytes, MAX_OPERATIONS));
    } catch (error) {
      throw malformedRequest(error);
    }
    this.count = this.bounds.length / 2;
    if (this.count > MAX_OPERATIONS) throw invalid("operations", `the limit is ${MAX_OPERATIONS} in a batch`);
  }

  operationAt(i: number): Kind {
    const { kind } = decodeRequest(Operation, this.bytes.subarray(this.startOf(i), this.endOf(i)));
    if (kind === undefined) throw invalid(`operations[${i}]`, "has no kind");
    return kind;
  }

  /** Where the DNs start and end, for as many of the operations from `first` on as are gets with a DN and nothing else. */
  dnBoundsOfPlainGets(first: number, maxCount: number): number[] {
    const bounds: number[] = [];
    for (let i = first; i < this.count && i < first + maxCount; i++) {
      const start = dnStartOfPlainGet(this.bytes, this.startOf(i), this.endOf(i));
      if (start === undefined) break;
      bounds.push(start, this.endOf(i));
    }
    return bounds;
  }

  /** The bytes of a `get_user`, as the ID of its answer. Undefined for another operation, or a long one. */
  idOfGetUserAt(i: number): string | undefined {
    const [start, end] = [this.startOf(i), this.endOf(i)];
    const isShortGetUser = this.bytes[start] === FIELD_7 && end - start <= MAX_KEPT_REQUEST_BYTES;
    return isShortGetUser ? this.bytes.toString("latin1", start, end) : undefined;
  }

  /** A good guess, which saves decoding a large put. */
  looksLikeGetAt(i: number): boolean {
    return this.bytes[this.startOf(i)] === FIELD_1;
  }

  private startOf(i: number): number {
    return this.bounds[2 * i] as number;
  }

  private endOf(i: number): number {
    return this.bounds[2 * i + 1] as number;
  }
}
