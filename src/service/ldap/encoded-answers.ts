import type { Dn } from "../../cache/record.js";
import type { SearchOperation } from "../../ldap/protocol/request-decoder.js";
import { MANAGE_DSA_IT_OID } from "../../ldap/protocol/requests.js";
import { encodeResult } from "../../ldap/protocol/response-encoder.js";
import { SEARCH_DONE } from "../../ldap/protocol/responses.js";
import { SUCCESS } from "../../ldap/protocol/results.js";
import type { Tagged } from "../../sources/directory/results/tagged-cache.js";
import { TaggedCache } from "../../sources/directory/results/tagged-cache.js";
import type { Validator } from "../../sources/directory/search/matches.js";
import type { Upstream } from "../../sources/directory/upstream.js";
import type { Reply } from "./reply.js";

/** A successful search with at most one match. With more, a slow reader could be sent some long after their check. */
export interface EncodedAnswer {
  readonly base: Dn;
  /** Then it holds only while the directory has no aliases, which `isCurrent` does not check. */
  readonly followsAliases: boolean;
  /** A SearchResultEntry without its message ID. */
  readonly entry: Buffer | undefined;
  readonly validator: Validator;
}

/** How each such answer ends. */
export const CACHED_SUCCESS: Reply = { response: encodeResult(SEARCH_DONE, { code: SUCCESS }), answeredBy: "cache" };

const MAX_REQUEST_BYTES = 1024;
const MAX_ENTRY_BYTES = 16 * 1024;
/** The memory for answers: this share of the limit, but at least 8 MiB. */
const MEMORY_SHARE = 0.02;
const LEAST_BYTES = 8 * 2 ** 20;
/** The objects of an answer, and the result that its validator keeps alive. */
const OVERHEAD_BYTES = 900;
const NO_TAGS: Tagged["tags"] = [];

/**
 * The answers to repeated searches, ready to send, by the bytes of the request. It hears of no change. Instead, the
 * source of an answer is asked at every use whether it would give the same again.
 */
export class EncodedAnswers {
  private readonly kept: TaggedCache<EncodedAnswer & Tagged>;

  constructor(
    private readonly upstream: Pick<Upstream, "freshness" | "results">,
    memoryLimitBytes: number,
  ) {
    this.kept = new TaggedCache(Math.max(LEAST_BYTES, MEMORY_SHARE * memoryLimitBytes));
  }

  /** Undefined if its answer is never kept. ManageDsaIT only decides whether the cache may answer at all. */
  idOf({ encoded, controls }: SearchOperation): string | undefined {
    const isPlain = encoded.length <= MAX_REQUEST_BYTES && controls.every(({ oid }) => oid === MANAGE_DSA_IT_OID);
    return isPlain ? encoded.toString("latin1") : undefined;
  }

  /** It may be outdated, so ask `isCurrent` just before sending it. */
  get(id: string): EncodedAnswer | undefined {
    return this.kept.get(id);
  }

  /** Whether the search would give this answer now, without a wait and without a stale mark. */
  isCurrent({ validator }: EncodedAnswer): boolean {
    const { freshness, results } = this.upstream;
    return !freshness.isFeedDown && results.settled() === undefined && validator.isUnchanged();
  }

  keep(id: string, { base, followsAliases, entry, validator }: EncodedAnswer): void {
    const entryBytes = entry?.length ?? 0;
    if (entryBytes > MAX_ENTRY_BYTES) return;
    // A slice of Node's shared pool would keep the whole pool alive.
    const copy = entry && Buffer.allocUnsafeSlow(entryBytes);
    if (copy !== undefined) entry?.copy(copy);
    const bytes = OVERHEAD_BYTES + entryBytes + 2 * (base.text.length + base.key.length) + validator.bytes;
    this.kept.add({ id, tags: NO_TAGS, bytes, isUsed: false, base, followsAliases, entry: copy, validator });
  }

  delete(id: string): void {
    this.kept.delete(this.kept.get(id));
  }
}
