import type { Dn } from "../../cache/record.js";
import type { SearchOperation } from "../../ldap/protocol/request-decoder.js";
import { MANAGE_DSA_IT_OID } from "../../ldap/protocol/requests.js";
import { encodeResult } from "../../ldap/protocol/response-encoder.js";
import { SEARCH_DONE } from "../../ldap/protocol/responses.js";
import { SUCCESS } from "../../ldap/protocol/results.js";
import { type EncodedAnswer, MAX_KEPT_REQUEST_BYTES } from "../encoded-answers.js";
import type { Reply } from "./reply.js";

/** A successful search with at most one match. With more, a slow reader could be sent some long after their check. */
export interface KeptSearch extends EncodedAnswer {
  /** A SearchResultEntry without its message ID. Empty if nothing matched. */
  readonly encoded: Buffer;
  readonly base: Dn;
  /** Then it holds only while the directory has no aliases, which its validator does not check. */
  readonly followsAliases: boolean;
}

/** How each such search ends. */
export const CACHED_SUCCESS: Reply = { response: encodeResult(SEARCH_DONE, { code: SUCCESS }), answeredBy: "cache" };

/** The objects of the base, and the result that the validator keeps alive. */
const OVERHEAD_BYTES = 400;

/** Undefined if its answer is never kept. ManageDsaIT only decides whether the cache may answer at all. */
export function idOfSearch({ encoded, controls }: SearchOperation): string | undefined {
  const isPlain = encoded.length <= MAX_KEPT_REQUEST_BYTES && controls.every(({ oid }) => oid === MANAGE_DSA_IT_OID);
  return isPlain ? encoded.toString("latin1") : undefined;
}

/** The memory that a kept search takes beyond that of any encoded answer. */
export function otherBytesOf({ base }: KeptSearch): number {
  return OVERHEAD_BYTES + 2 * (base.text.length + base.key.length);
}

export function entryOf({ encoded }: KeptSearch): Buffer | undefined {
  return encoded.length === 0 ? undefined : encoded;
}
