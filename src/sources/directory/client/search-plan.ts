import {
  ADMIN_LIMIT_EXCEEDED,
  isOverload,
  type Result,
  SIZE_LIMIT_EXCEEDED,
  SUCCESS,
  TIME_LIMIT_EXCEEDED,
} from "../../../ldap/protocol/results.js";
import type { Refusal } from "../../../runtime/refusal.js";
import { ConnectionLost, ResultRefusal } from "./failures.js";

/** How to ask for one pass. */
export interface Pass {
  /** Undefined: without paging. */
  readonly pageSize?: number;
  /** Ask only for the matches that can be dynamic groups. */
  readonly onlyDynamicGroups?: boolean;
}

export interface PassOutcome {
  /** Undefined: the connection was lost. */
  readonly result: Result | undefined;
  readonly entryCount: number;
  readonly pageCount: number;
}

/** Yields each pass to make, and is told how it ended. Returns whether all matches were sent, or throws. */
export type Plan = Generator<Pass, "complete" | "size_limit", PassOutcome>;

/** slapd refuses a page size above `size.pr` without saying what it would take. */
const PAGE_SIZES = [500, 100, 20, 5, 1];

/**
 * Decides which passes follow a first one that did not succeed. That one is not paged, as with ldapsearch, because paging
 * has limits of its own and makes slapd leave out dynamic groups. Paging is tried only to get past what stopped it.
 */
export function* planSearch(plain: PassOutcome, mayMatchDynamicGroups: boolean): Plan {
  if (plain.result !== undefined && !mayPagingHelp(plain.result, plain.entryCount)) throw failureOf(plain);

  const paged = yield* pagedPasses(plain);
  if (paged.result?.code === SUCCESS) {
    if (!mayMatchDynamicGroups) return "complete";
    const groups = yield { onlyDynamicGroups: true };
    return groups.result?.code === ADMIN_LIMIT_EXCEEDED ? "size_limit" : endOf(groups);
  }
  if (paged.result === undefined || isOverload(paged.result)) throw failureOf(paged);
  // No limit stopped the first pass, so it may get further than paging did.
  if (plain.result === undefined) return endOf(yield {});
  const wasPagingRefused = paged.entryCount === 0 && paged.pageCount === 0;
  const isPagingLimited = plain.result.code === SIZE_LIMIT_EXCEEDED && paged.result.code === ADMIN_LIMIT_EXCEEDED;
  return endOf(wasPagingRefused || isPagingLimited ? plain : paged);
}

function mayPagingHelp({ code }: Result, entryCount: number): boolean {
  // A search that timed out before its first match would do so again.
  return (
    code === SIZE_LIMIT_EXCEEDED || code === ADMIN_LIMIT_EXCEEDED || (code === TIME_LIMIT_EXCEEDED && entryCount > 0)
  );
}

/** Tries smaller pages for as long as their size is what the server objects to. */
function* pagedPasses(plain: PassOutcome): Generator<Pass, PassOutcome, PassOutcome> {
  let outcome = plain;
  let largest = Infinity;
  for (const usual of PAGE_SIZES) {
    const pageSize = Math.min(usual, largest);
    outcome = yield { pageSize };
    const { result, entryCount, pageCount } = outcome;
    if (pageCount > 0) break;
    // 389 applies its size limit to each page, and ends the search if a page reaches it.
    const isPageCut = result?.code === SIZE_LIMIT_EXCEEDED && entryCount > 1 && entryCount <= pageSize;
    const isSizeRefused = result?.code === ADMIN_LIMIT_EXCEEDED && entryCount === 0 && plain.entryCount > 0;
    if (isPageCut) largest = entryCount - 1;
    else if (!isSizeRefused) break;
  }
  return outcome;
}

function endOf(outcome: PassOutcome): "complete" | "size_limit" {
  if (outcome.result?.code === SUCCESS) return "complete";
  if (outcome.result?.code === SIZE_LIMIT_EXCEEDED) return "size_limit";
  throw failureOf(outcome);
}

function failureOf({ result }: PassOutcome): Refusal {
  return result === undefined
    ? new ConnectionLost("the connection to the directory was lost during a search")
    : new ResultRefusal(result);
}
