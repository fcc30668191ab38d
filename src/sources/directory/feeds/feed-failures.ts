import { describeResult, isTransient, type Result, SIZE_LIMIT_EXCEEDED } from "../../../ldap/protocol/results.js";
import { Refusal } from "../../../runtime/refusal.js";

/** The server will not give the feed, and asking again soon will not help. */
export class FeedRefused extends Refusal {
  constructor(
    cause: string,
    /** How the server ended the feed's search, if it did. */
    readonly result?: Result,
  ) {
    super("unavailable", cause);
  }
}

/** The root DSE does not list the control that the feed needs. */
export class FeedNotOffered extends FeedRefused {}

/** The directory has more entries than a feed can keep track of. It is not asked again. */
export class UuidIndexFull extends FeedRefused {
  constructor(entryCount: number) {
    super(`the list of the directory's DNs outgrew its share of the memory limit at ${entryCount} entries`);
  }
}

/** The feed cannot tell what has changed, so it must start over and the cache must be dropped. */
export class ResyncRequired extends Refusal {
  constructor(cause: string) {
    super("unavailable", cause);
  }
}

/** Why a feed's search ended, which it never should. */
export function endOfFeed(result: Result, wasLive: boolean): Refusal {
  const limit = result.code === SIZE_LIMIT_EXCEEDED ? ", as there are more entries than the account's size limit" : "";
  const cause = `the directory ended the change feed with ${describeResult(result)}${limit}`;
  return wasLive || isTransient(result) ? new Refusal("unavailable", cause) : new FeedRefused(cause, result);
}
