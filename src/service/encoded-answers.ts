import type { Tagged } from "../runtime/tagged-cache.js";
import { TaggedCache } from "../runtime/tagged-cache.js";
import type { Validator } from "../sources/directory/search/matches.js";
import type { Upstream } from "../sources/directory/upstream.js";

export interface EncodedAnswer {
  readonly encoded: Buffer;
  readonly validator: Validator;
}

/** The answer to a longer request is not kept. */
export const MAX_KEPT_REQUEST_BYTES = 1024;
const MAX_ANSWER_BYTES = 16 * 1024;
/** The memory for answers: this share of the limit, but at least 8 MiB. */
const MEMORY_SHARE = 0.02;
const LEAST_BYTES = 8 * 2 ** 20;
/** The objects of an answer and of its validator. */
const OVERHEAD_BYTES = 500;
const NO_TAGS: Tagged["tags"] = [];

/**
 * The answers to repeated requests, ready to send, by the bytes of the request. It hears of no change. Instead, the
 * source of an answer is asked at every use whether it would give the same again.
 */
export class EncodedAnswers<Answer extends EncodedAnswer = EncodedAnswer> {
  private readonly kept: TaggedCache<Answer & Tagged>;

  constructor(
    private readonly upstream: Pick<Upstream, "freshness" | "results">,
    memoryLimitBytes: number,
  ) {
    this.kept = new TaggedCache(Math.max(LEAST_BYTES, MEMORY_SHARE * memoryLimitBytes));
  }

  /** Undefined unless the answer may be sent now. */
  getCurrent(id: string): Answer | undefined {
    const kept = this.get(id);
    return kept !== undefined && this.isCurrent(kept) ? kept : undefined;
  }

  /** It may be outdated, so ask `isCurrent` just before sending it. */
  get(id: string): Answer | undefined {
    return this.kept.get(id);
  }

  /** Whether the request would get this answer now, without a wait and without a stale mark. */
  isCurrent({ validator }: Answer): boolean {
    const { freshness, results } = this.upstream;
    return !freshness.isFeedDown && results.settled() === undefined && validator.isUnchanged();
  }

  /** `otherBytes` is the memory of the answer's other fields. */
  keep(id: string, answer: Answer, otherBytes = 0): void {
    const { length } = answer.encoded;
    if (length > MAX_ANSWER_BYTES) return;
    // A slice of Node's shared pool would keep the whole pool alive.
    const encoded = Buffer.allocUnsafeSlow(length);
    answer.encoded.copy(encoded);
    const bytes = OVERHEAD_BYTES + length + answer.validator.bytes + otherBytes;
    this.kept.add({ id, tags: NO_TAGS, bytes, isUsed: false, generation: 0, ...answer, encoded });
  }

  delete(id: string): void {
    this.kept.delete(this.kept.get(id));
  }
}
