import { SYNC_REQUEST } from "../../../../ldap/protocol/sync-messages.js";
import type { Refusal } from "../../../../runtime/refusal.js";
import type { ChangeFeed, FeedContext, FeedStart } from "../change-feed.js";
import { ResyncRequired, UuidIndexFull } from "../feed-failures.js";
import { SyncSearch } from "./sync-search.js";

/** Content synchronization (RFC 4533), as OpenLDAP's syncprov offers it. It resumes from a cookie. */
export class SyncFeed implements ChangeFeed {
  readonly control: string = SYNC_REQUEST;
  private search: SyncSearch | undefined;
  /** Once the directory has proved too large, it is not listed again. */
  private overflow: UuidIndexFull | undefined;

  async begin(context: FeedContext): Promise<FeedStart> {
    if (this.overflow !== undefined) throw this.overflow;
    const search = new SyncSearch(context, context.mayResume ? this.search?.resumeState : undefined);
    const isResuming = search.resumeState !== undefined;
    this.search = search;
    await search.begin();
    if (!isResuming) return "fresh";
    return search.wasBehind ? "caught_up" : "unchanged";
  }

  ended(reason: Refusal): void {
    if (reason instanceof UuidIndexFull) this.overflow = reason;
    if (reason instanceof ResyncRequired || reason instanceof UuidIndexFull) this.search = undefined;
  }
}
