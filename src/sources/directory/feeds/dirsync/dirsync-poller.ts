import type { Dn } from "../../../../cache/record.js";
import { EVERY_ENTRY } from "../../../../ldap/filter/filter-parser.js";
import { asRefusal } from "../../client/failures.js";
import type { FeedContext } from "../change-feed.js";
import type { AuditSource, UuidAudit } from "../uuid-audit.js";
import type { UuidToDnIndex } from "../uuid-to-dn-index.js";
import type { ChangeReporter } from "./change-reporter.js";
import { canSeeDeletions, grantAdvice } from "./deleted-objects.js";
import { searchChanges } from "./dirsync-search.js";
import { DnExistence } from "./dn-existence.js";
import { type Controller, readIfAllowed, readUsn } from "./domain-controller.js";
import type { GuidListing } from "./guid-listing.js";
import { guidDn, OBJECT_GUID } from "./object-guid.js";

/** What a DirSync feed carries from one connection to the next. */
export interface DirSyncState {
  readonly controller: Controller;
  /** The naming context. */
  readonly root: Dn;
  readonly uuids: UuidToDnIndex;
  readonly reporter: ChangeReporter;
  cookie: Buffer;
  /** As it was read just before the search that gave the cookie. */
  usn: number;
}

/** Polls for changes over one connection, and has a listing made when something was written that no poll shows. */
export class DirSyncPoller implements AuditSource {
  private readonly existence: DnExistence;
  private lastPoll: Promise<void> = Promise.resolve();
  /** When the last poll that has ended began. */
  private polledAt = -Infinity;
  private seesDeletions: boolean | undefined;

  constructor(
    private readonly context: FeedContext,
    private readonly state: DirSyncState,
    private readonly listing: GuidListing,
    private readonly audit: UuidAudit,
  ) {
    this.existence = new DnExistence(context, state.uuids, state.controller.namingContexts);
  }

  /** Resolves after the first poll. The others follow until the connection closes. */
  async start(): Promise<void> {
    const { context, audit, state } = this;
    await this.checkDeletionsAreVisible();
    audit.attach(context, state.uuids, this);
    await this.catchUp();
    // It fails only when the connection has closed, which the supervisor reports.
    this.keepPolling().catch(() => {});
  }

  pages(): ReturnType<GuidListing["pages"]> {
    return this.listing.pages();
  }

  /** Polls take turns, since each needs the cookie of the one before. */
  catchUp(): Promise<void> {
    this.lastPoll = this.lastPoll.then(() => this.poll());
    this.lastPoll.catch((error: unknown) => this.context.connection.close(asRefusal(error)));
    return this.lastPoll;
  }

  async catchUpIfOverdue(): Promise<void> {
    if (performance.now() > this.polledAt + this.context.pollIntervalMs) await this.catchUp();
  }

  async exists(guid: Buffer): Promise<boolean> {
    const entry = await readIfAllowed(this.context.connection, guidDn(guid), [OBJECT_GUID.name]);
    return entry !== undefined && entry.attributes.length > 0;
  }

  private async keepPolling(): Promise<never> {
    const { connection, pollIntervalMs } = this.context;
    for (let tookMs = 0; ; ) {
      // The interval counts from start to start, unless that would keep a slow server busy for most of the time.
      await connection.sleep(Math.max(pollIntervalMs - tookMs, Math.min(tookMs, pollIntervalMs)));
      const startedAt = performance.now();
      await this.catchUp();
      tookMs = performance.now() - startedAt;
    }
  }

  private async poll(): Promise<void> {
    const { context, state, existence } = this;
    const startedAt = performance.now();
    context.listener.pollStarted();
    const usn = await readUsn(context);
    // This read costs the server less than a search that finds nothing.
    const hasChanged = usn !== state.usn;
    if (hasChanged) await this.reportChanges(usn);
    state.reporter.pollEnded();
    await context.listener.pollEnded(hasChanged, existence.mayBeGone);
    existence.pollEnded();
    this.polledAt = startedAt;
  }

  private async reportChanges(usn: number): Promise<void> {
    const { context, state, audit } = this;
    const query = { root: state.root.text, filter: EVERY_ENTRY, cookie: state.cookie };
    let objectCount = 0;
    const cookie = await searchChanges(context, query, (object) => {
      objectCount++;
      return state.reporter.report(object, context);
    });
    // An object that was written after the USN was read can offset a hidden write, but only until the next poll.
    const isExplained = usn - state.usn <= objectCount;
    if (!isExplained) context.listener.changedUnseen();
    if (objectCount > 0) await context.checkAccount();
    if (!isExplained) {
      const sawDeletions = this.seesDeletions;
      await this.checkDeletionsAreVisible();
      if (sawDeletions && this.seesDeletions) audit.requestRoutine();
      else audit.request();
    }
    // Last, so that after a broken connection none of the above is left out.
    state.cookie = cookie;
    state.usn = usn;
  }

  private async checkDeletionsAreVisible(): Promise<void> {
    const { context, state } = this;
    const seesDeletions = await canSeeDeletions(context, state.root);
    if (seesDeletions === this.seesDeletions) return;
    this.seesDeletions = seesDeletions;
    context.listener.deletionsHidden(seesDeletions ? undefined : await grantAdvice(context, state.root));
  }
}
