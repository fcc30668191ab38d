import type { DnKey } from "../../../../ldap/dn/dn.js";
import { SYNC_REQUEST } from "../../../../ldap/protocol/sync-messages.js";
import type { Refusal } from "../../../../runtime/refusal.js";
import type { Problem } from "../../../health.js";
import type { GrantFacts } from "../../grants.js";
import type { ChangeFeed, FeedContext, FeedStart } from "../change-feed.js";
import { entryCsnWarning } from "../feed-advice.js";
import { ResyncRequired, UuidIndexFull } from "../feed-failures.js";
import { ENTRY_UUID, UuidAudit } from "../uuid-audit.js";
import { SyncSearch } from "./sync-search.js";

/** Content synchronization (RFC 4533), as OpenLDAP's syncprov offers it. It resumes from a cookie. */
export class SyncFeed implements ChangeFeed {
  readonly control: string = SYNC_REQUEST;
  private search: SyncSearch | undefined;
  private base: DnKey | undefined;
  /** Once a subtree has proved too large, it is not listed again. */
  private readonly overflows = new Map<DnKey | undefined, UuidIndexFull>();
  private readonly audit = new UuidAudit(ENTRY_UUID);

  async begin(context: FeedContext): Promise<FeedStart> {
    this.base = context.base.key;
    const overflow = this.overflows.get(this.base);
    if (overflow !== undefined) throw overflow;
    const mayResume = context.mayResume && !this.search?.mayMissChanges;
    const search = new SyncSearch(context, mayResume ? this.search?.resumeState : undefined, this.audit);
    const isResuming = search.resumeState !== undefined;
    this.search = search;
    await search.begin();
    if (!isResuming) return "fresh";
    return search.wasBehind ? "caught_up" : "unchanged";
  }

  warning(facts: GrantFacts): Problem | undefined {
    return this.search?.mayMissChanges ? entryCsnWarning(facts) : undefined;
  }

  async heartbeat(): Promise<void> {
    await this.search?.heartbeat();
  }

  ended(reason: Refusal): void {
    this.audit.detach();
    if (reason instanceof UuidIndexFull) this.overflows.set(this.base, reason);
    if (reason instanceof ResyncRequired || reason instanceof UuidIndexFull) this.search = undefined;
  }
}
