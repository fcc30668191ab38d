import { dnOrNone } from "../../../../cache/record.js";
import type { DnKey } from "../../../../ldap/dn/dn.js";
import type { Entry } from "../../../../ldap/entry.js";
import type { FilterNode } from "../../../../ldap/filter/filter-parser.js";
import { DIRSYNC } from "../../../../ldap/protocol/dirsync-messages.js";
import type { Steps } from "../../../../runtime/async/slice-scheduler.js";
import type { Refusal } from "../../../../runtime/refusal.js";
import type { ChangeFeed, FeedContext, FeedStart } from "../change-feed.js";
import { FeedRefused, ResyncRequired, UuidIndexFull } from "../feed-failures.js";
import { UuidAudit } from "../uuid-audit.js";
import { UuidToDnIndex } from "../uuid-to-dn-index.js";
import { ChangeReporter } from "./change-reporter.js";
import { showsGroup } from "./changed-object.js";
import { DirSyncPoller, type DirSyncState } from "./dirsync-poller.js";
import { searchChanges } from "./dirsync-search.js";
import { type Controller, findAccount, readController, readUsn } from "./domain-controller.js";
import { GuidListing } from "./guid-listing.js";
import { OBJECT_GUID } from "./object-guid.js";

/** A cookie covers the whole naming context whatever the filter, and no object has this GUID. */
const NO_OBJECT: FilterNode = { kind: "equal", attribute: OBJECT_GUID.name, value: Buffer.alloc(16, 0xff) };
/** The changes since a cookie may be more than the server can send in time, or than we accept in one entry. */
const MAX_FAILED_RESUMES = 3;

/** Active Directory's DirSync, for an account without replication rights. It polls, and resumes from a cookie. */
export class DirSyncFeed implements ChangeFeed {
  readonly control: string = DIRSYNC;
  readonly findAccount: typeof findAccount = findAccount;
  private state: DirSyncState | undefined;
  private listing: GuidListing | undefined;
  private poller: DirSyncPoller | undefined;
  private failedResumes = 0;
  private base: DnKey | undefined;
  /** Once a subtree has proved too large, it is not listed again. */
  private readonly overflows = new Map<DnKey | undefined, UuidIndexFull>();
  private readonly audit = new UuidAudit(OBJECT_GUID);

  async begin(context: FeedContext): Promise<FeedStart> {
    this.base = context.base.key;
    const overflow = this.overflows.get(this.base);
    if (overflow !== undefined) throw overflow;
    const listing = new GuidListing(context);
    this.listing = listing;

    const controller = await readController(context);
    const usn = await readUsn(context);
    const isResuming = context.mayResume && this.isSameDatabase(controller, usn);
    if (!isResuming) this.state = undefined;
    const state = this.state ?? (await this.startAfresh(context, listing, controller, usn));
    this.failedResumes++;
    this.poller = new DirSyncPoller(context, state, listing, this.audit);
    await this.poller.start();
    this.failedResumes = 0;
    this.state = state;
    // The last connection may have ended with a listing still due.
    if (isResuming) this.audit.request();
    return isResuming ? "reconciled" : "fresh";
  }

  /** The server sends no changes by itself, so its answer to a heartbeat counts only if a recent poll has ended. */
  async heartbeat(): Promise<void> {
    await this.poller?.catchUpIfOverdue();
  }

  ended(reason: Refusal): void {
    this.poller = undefined;
    this.audit.detach();
    this.listing?.close();
    if (reason instanceof UuidIndexFull) this.overflows.set(this.base, reason);
    const isUnfit = reason instanceof ResyncRequired || reason instanceof UuidIndexFull;
    if (isUnfit || this.failedResumes >= MAX_FAILED_RESUMES) this.state = undefined;
  }

  /** A lower USN shows that the database was put back to an earlier state without the server's knowledge. */
  private isSameDatabase({ id }: Controller, usn: number): boolean {
    return id !== undefined && id === this.state?.controller.id && !(usn < this.state.usn);
  }

  /** The cookie comes first, so that the first poll reports whatever changes during the listing. */
  private async startAfresh(
    context: FeedContext,
    listing: GuidListing,
    controller: Controller,
    usn: number,
  ): Promise<DirSyncState> {
    const { connection, listener, schema, namingContext: root } = context;
    if (root === undefined)
      throw new FeedRefused("DirSync needs base_dn to lie in one of the server's naming contexts");
    listener.forgetGroups();
    const cookie = await searchChanges(context, { root: root.text, filter: NO_OBJECT, cookie: undefined }, ignore);
    const uuids = new UuidToDnIndex();
    const reporter = new ChangeReporter(uuids, this.audit);
    function* index(entries: readonly Entry[]): Steps<void> {
      for (const entry of entries) {
        const dn = dnOrNone(entry.dn, schema);
        const guid = OBJECT_GUID.read(entry);
        if (dn !== undefined && guid !== undefined) reporter.place(guid, dn, showsGroup(entry), context);
        yield;
      }
    }
    for await (const { entries } of listing.pages()) await connection.inOrder(index(entries));
    return { controller, root, uuids, reporter, cookie, usn };
  }
}

function* ignore(): Steps<void> {
  yield;
}
