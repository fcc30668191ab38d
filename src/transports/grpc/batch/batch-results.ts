import { status } from "@grpc/grpc-js";
import { OperationResult, Tracking as TrackingMessage } from "../../../gen/ditcache/v1/entry_cache.js";
import type { TrackedLookup } from "../../../service/entries/reads.js";
import type { Tracking } from "../../../service/tracking/tracking.js";
import { cachedEntrySize, type EncodedCachedEntry, writeCachedEntry } from "../../../wire/cached-entry.js";
import { FieldCursor } from "../../../wire/field-cursor.js";
import { lookupSize, writeLookup } from "../../../wire/lookup.js";
import { delimitedSize, MessageWriter } from "../../../wire/message-writer.js";
import type { UserResult } from "../services/identity.js";

const RESULTS = 1;
const GET = 1;
const GET_USER = 7;
const TRACKING = 14;
const TAG = 2;
const MAX_UINT32 = 2 ** 32 - 1;

/** The result of one operation. That of a get is encoded only as it is added to the response. */
export type Result = TrackedLookup | UserResult | NonNullable<OperationResult["kind"]>;

export const TOO_LARGE_RESULT = {
  $case: "failure",
  value: { code: status.RESOURCE_EXHAUSTED, message: "max_response_bytes is used up, or the memory for a response" },
} as const;
const TOO_LARGE = new MessageWriter()
  .delimited(RESULTS, OperationResult.encode({ kind: TOO_LARGE_RESULT, tracking: undefined }).finish())
  .finish();

/** Builds a `BatchResponse` or `PipelineResponse` within `max_response_bytes`. */
export class BatchResults {
  count = 0;
  private readonly writer: MessageWriter;
  /** Where each result that holds an entry starts and ends. */
  private readonly hitBounds: number[] = [];

  constructor(
    private readonly maxBytes: number,
    buffer?: Buffer,
  ) {
    this.writer = new MessageWriter(buffer);
  }

  get memoryBytes(): number {
    return this.writer.capacity;
  }

  add(result: Result): void {
    if ("encodedUser" in result) return void this.addUser(result);
    if (!("$case" in result)) return void this.addLookup(result);
    this.count++;
    this.writer.delimited(RESULTS, OperationResult.encode({ kind: result, tracking: undefined }).finish());
  }

  /** As `add`, for an untracked hit. */
  addHit(hit: EncodedCachedEntry): void {
    const size = cachedEntrySize(hit);
    const getSize = delimitedSize(size);
    const resultSize = delimitedSize(getSize);
    this.count++;
    if (this.admitHit(resultSize))
      writeCachedEntry(this.writer.header(RESULTS, resultSize).header(GET, getSize), hit, size);
  }

  /** Adds a result with no kind. */
  addPlaceholder(): void {
    this.count++;
    this.writer.header(RESULTS, 0);
  }

  /** A copy in which these results have replaced the placeholders. */
  filledWith(pending: readonly Result[]): BatchResults {
    let pendingCount = 0;
    return this.replacing((_, isPlaceholder) => (isPlaceholder ? pending[pendingCount++] : undefined));
  }

  /** A copy in which the results at these indexes are this failure, unless they are still placeholders. */
  failingAt(indexes: ReadonlySet<number>, failure: Result): BatchResults {
    return this.replacing((index, isPlaceholder) => (indexes.has(index) && !isPlaceholder ? failure : undefined));
  }

  finish(tag: number): Buffer {
    const response = (tag === 0 ? this.writer : this.writer.uint32(TAG, tag)).finish();
    return response.length > this.maxBytes ? this.withoutLastHits(response) : response;
  }

  private replacing(replacementOf: (index: number, isPlaceholder: boolean) => Result | undefined): BatchResults {
    const copy = new BatchResults(this.maxBytes);
    const bytes = this.writer.finish();
    const cursor = new FieldCursor(bytes);
    for (let start = 0, index = 0, hitAt = 0; cursor.next(bytes.length); start = cursor.end) {
      const { length } = copy.writer;
      const replacement = replacementOf(index++, cursor.start === cursor.end);
      if (replacement === undefined) copy.writer.raw(bytes.subarray(start, cursor.end));
      else copy.add(replacement);
      if (this.hitBounds[hitAt] !== start) continue;
      copy.hitBounds.push(length, copy.writer.length);
      hitAt += 2;
    }
    return copy;
  }

  private addLookup(lookup: TrackedLookup): void {
    const { writer } = this;
    const tracking = lookup.tracking && encodeTracking(lookup.tracking);
    const size = lookupSize(lookup);
    const resultSize = delimitedSize(size) + (tracking === undefined ? 0 : delimitedSize(tracking.length));
    this.count++;
    if ("encoded" in lookup && !this.admitHit(resultSize)) return;
    writeLookup(writer.header(RESULTS, resultSize).header(GET, size), lookup);
    if (tracking !== undefined) writer.delimited(TRACKING, tracking);
  }

  private addUser(user: UserResult): void {
    const { writer } = this;
    const tracking = user.tracking && encodeTracking(user.tracking);
    const resultSize =
      delimitedSize(user.encodedUser.length) + (tracking === undefined ? 0 : delimitedSize(tracking.length));
    this.count++;
    if (!this.admitHit(resultSize)) return;
    writer.header(RESULTS, resultSize).delimited(GET_USER, user.encodedUser);
    if (tracking !== undefined) writer.delimited(TRACKING, tracking);
  }

  /** Writes a failure in its place, and returns false, if a result with an entry would not fit. */
  private admitHit(resultSize: number): boolean {
    const { writer } = this;
    const end = writer.length + delimitedSize(resultSize);
    if (end <= this.maxBytes) this.hitBounds.push(writer.length, end);
    else writer.raw(TOO_LARGE);
    return end <= this.maxBytes;
  }

  /** The results after the last entry took room too. This replaces the last entries by errors until the response fits. */
  private withoutLastHits(response: Buffer): Buffer {
    const partsFromEnd: Uint8Array[] = [];
    let excess = response.length - this.maxBytes;
    let keptUntil = response.length;
    for (let i = this.hitBounds.length - 2; i >= 0 && excess > 0; i -= 2) {
      const [start = 0, end = 0] = this.hitBounds.slice(i, i + 2);
      if (end - start <= TOO_LARGE.length) continue;
      partsFromEnd.push(response.subarray(end, keptUntil), TOO_LARGE);
      excess -= end - start - TOO_LARGE.length;
      keptUntil = start;
    }
    return Buffer.concat([response.subarray(0, keptUntil), ...partsFromEnd.reverse()]);
  }
}

function encodeTracking({ keys, ttlMs }: Tracking): Uint8Array {
  const wholeMs = ttlMs === Infinity ? undefined : Math.min(Math.floor(ttlMs), MAX_UINT32);
  return TrackingMessage.encode({ keys: [...keys], ttlMs: wholeMs }).finish();
}
