import type { Dn } from "../../../../cache/record.js";
import { dnOrNone } from "../../../../cache/record.js";
import { NONE, type Row } from "../../../../columns/column.js";
import { type DnKey, isAtOrBelow } from "../../../../ldap/dn/dn.js";
import type { Entry } from "../../../../ldap/entry.js";
import { searchAll } from "../../../../ldap/protocol/requests.js";
import {
  INTERMEDIATE,
  type Response,
  readEntry,
  readResult,
  SEARCH_DONE,
  SEARCH_ENTRY,
  valuesOf,
} from "../../../../ldap/protocol/responses.js";
import { describeResult, isTransient, SYNC_REFRESH_REQUIRED } from "../../../../ldap/protocol/results.js";
import {
  readSyncInfo,
  readSyncState,
  type SyncInfo,
  type SyncState,
  syncRequest,
} from "../../../../ldap/protocol/sync-messages.js";
import { type Steps, waitFor } from "../../../../runtime/async/slice-scheduler.js";
import type { FeedContext } from "../change-feed.js";
import {
  CHILD_ATTRIBUTES,
  GROUP_ATTRIBUTES,
  mayHaveChildren,
  membersOf,
  memberUrlsOf,
  reportIfGroup,
} from "../feed-entries.js";
import { endOfFeed, ResyncRequired, UuidIndexFull } from "../feed-failures.js";
import type { PutDetails } from "../feed-listener.js";
import type { UuidAudit } from "../uuid-audit.js";
import { UuidToDnIndex } from "../uuid-to-dn-index.js";
import { searchEntryCsn } from "./entry-csn.js";
import { HiddenChangeDetector } from "./hidden-change-detector.js";
import { mayHaveTrimmed } from "./retro-changelog.js";

/** The limit on `unknownUuids` and on `deletedParents`. */
const MAX_UNEXPLAINED = 100_000;

/** What a sync feed carries from one connection to the next. */
export interface ResumeState {
  readonly uuids: UuidToDnIndex;
  cookie: Buffer | undefined;
  /**
   * The entry that changed last. A server that was restored from a backup and then written to takes our cookie and
   * does not mention what it lost. If this entry is as we saw it, nothing before it was lost.
   */
  lastChange: { readonly uuid: Buffer; readonly csn: string } | undefined;
  /** Some entry came without its entryCSN. */
  lacksCsn: boolean;
}

/** One refreshAndPersist search (RFC 4533). It throws `ResyncRequired` wherever the server's messages are ambiguous. */
export class SyncSearch {
  /** Undefined while it is unfit to resume from. */
  resumeState: ResumeState | undefined;
  /** Whether the directory had changed since the cookie. */
  wasBehind = false;

  private phase: "first_refresh" | "catch_up" | "persist";
  private readonly working: ResumeState;
  private readonly uuids: UuidToDnIndex;
  /** Subtrees can come from outside the base, and are then reported by their top entry alone. */
  private readonly hasOutside: boolean;
  /** UUIDs that the server called present and we do not know. Each must turn out to be new. */
  private readonly unknownUuids = new Set<string>();
  /** Deleted entries whose children must turn out to be gone too. */
  private readonly deletedParents: DnKey[] = [];
  private endRefresh: (() => void) | undefined;
  private detector: HiddenChangeDetector | undefined;

  constructor(
    private readonly context: FeedContext,
    resumeState: ResumeState | undefined,
    private readonly audit: UuidAudit,
  ) {
    this.resumeState = resumeState?.cookie && resumeState;
    this.phase = this.resumeState === undefined ? "first_refresh" : "catch_up";
    this.working = this.resumeState ?? {
      uuids: new UuidToDnIndex(),
      cookie: undefined,
      lastChange: undefined,
      lacksCsn: false,
    };
    this.uuids = this.working.uuids;
    this.hasOutside = context.namingContext?.key !== context.base.key;
  }

  /** Resolves once the refresh is over. */
  async begin(): Promise<void> {
    const { connection, base, listener, isOpenLdap, onSubscribed } = this.context;
    const { cookie, lastChange } = this.working;
    const attributes = [...GROUP_ATTRIBUTES, "entryCSN", ...(this.hasOutside ? CHILD_ATTRIBUTES : [])];
    const isResuming = this.phase === "catch_up";
    let isSubscribed = false;
    this.resumeState = undefined;
    this.uuids.beginRound();
    if (!isResuming) listener.forgetGroups();
    if (isOpenLdap) {
      this.detector = new HiddenChangeDetector(
        this.context,
        () => this.onHiddenChange(),
        () => this.audit.requestRoutine(),
      );
      await this.detector.begin();
    }
    await connection.expect<void>((resolve) => {
      this.endRefresh = resolve;
      connection.listen(searchAll(base.text, "subtree", attributes), syncRequest(cookie), (response) => {
        if (!isSubscribed) onSubscribed();
        isSubscribed = true;
        return this.receive(response);
      });
    });

    if (this.wasBehind && lastChange !== undefined) {
      const row = this.uuids.find(lastChange.uuid);
      const csn = row === NONE ? undefined : await searchEntryCsn(this.context, this.uuids.dnOf(row));
      if (csn !== lastChange.csn) {
        throw new ResyncRequired("the directory cannot show that it still has the last change that it reported");
      }
    }
    if (isResuming && this.wasBehind && cookie !== undefined && (await mayHaveTrimmed(this.context, cookie))) {
      throw new ResyncRequired("the directory cannot show that its changelog still has the changes that were missed");
    }
    if (this.goesByCsn && (await searchEntryCsn(this.context, base)) === undefined) this.working.lacksCsn = true;
    if (isResuming && this.mayMissChanges) throw new ResyncRequired("the account may not search entryCSN");
    connection.checkOpen();
    this.resumeState = this.working;
    this.audit.attach(this.context, this.uuids);
    this.detector?.start(this.working.cookie);
    // A catch-up from slapd's session log leaves out an entry that was changed into a hidden state.
    if (isResuming && isOpenLdap) this.audit.request();
  }

  async heartbeat(): Promise<void> {
    await this.detector?.checkContextCsn();
  }

  /** slapd finds what has changed since a cookie by a search on entryCSN, which it makes with the account's rights. */
  get mayMissChanges(): boolean {
    return this.goesByCsn && this.working.lacksCsn;
  }

  private get goesByCsn(): boolean {
    return this.working.cookie?.includes("csn=") ?? false;
  }

  private onHiddenChange(): void {
    this.context.listener.changedUnseen();
    this.audit.request();
  }

  private *receive(response: Response): Steps<void> {
    try {
      if (response.tag === SEARCH_ENTRY) {
        const state = readSyncState(response);
        if (this.phase === "persist") this.detector?.countEvent(state);
        this.audit.entryReported(state.uuid);
        yield* this.takeEntry(state, yield* readEntry(response, this.context.schema));
        this.takeCookie(state.cookie);
      } else if (response.tag === INTERMEDIATE) {
        const info = readSyncInfo(response);
        if (info !== undefined) yield* this.takeInfo(info);
      } else {
        const result = readResult(response, SEARCH_DONE);
        const isCookieRefused = this.phase === "catch_up" && !isTransient(result);
        if (isCookieRefused || (result.code === SYNC_REFRESH_REQUIRED && this.phase === "persist")) {
          throw new ResyncRequired(`the directory answered ${describeResult(result)}`);
        }
        throw endOfFeed(result, this.phase === "persist");
      }
    } catch (error) {
      this.resumeState = undefined;
      throw error;
    }
  }

  private takeCookie(cookie: Buffer | undefined): void {
    if (cookie === undefined || this.working.cookie?.equals(cookie)) return;
    if (this.phase === "catch_up") this.wasBehind = true;
    this.working.cookie = cookie;
  }

  private *takeInfo(info: SyncInfo): Steps<void> {
    if (info.kind === "cookie" && this.phase === "persist" && this.goesByCsn && !this.detector?.isCounting) {
      this.onHiddenChange();
    }
    if ("uuids" in info) {
      for (const uuid of info.uuids) {
        if (info.kind === "present") this.markPresent(uuid);
        else yield* this.remove(this.uuids.find(uuid));
        yield;
      }
    }
    if (info.kind === "end_of_presents" && this.phase !== "first_refresh") {
      if (this.phase === "persist") throw new ResyncRequired("the directory began another refresh");
      for (const row of this.uuids.absentees()) {
        if (row !== NONE) yield* this.remove(row);
        yield;
      }
    }
    this.takeCookie(info.cookie);
    if (!("isRefreshDone" in info && info.isRefreshDone)) return;

    if (this.unknownUuids.size > 0) throw new ResyncRequired("the directory has entries that it never reported");
    for (const key of this.deletedParents.splice(0)) {
      if (this.uuids.hasEntriesBelow(key)) throw new ResyncRequired("a subtree was replaced or moved away");
      yield;
    }
    this.phase = "persist";
    this.endRefresh?.();
  }

  private *takeEntry({ state, uuid }: SyncState, entry: Entry): Steps<void> {
    const { base, listener, schema } = this.context;
    const dn = dnOrNone(entry.dn, schema);
    const row = this.uuids.find(uuid);
    const old = row === NONE ? undefined : this.uuids.dnOf(row);
    if (state === "present") {
      if (old !== undefined && dn?.key && dn.key !== old.key) throw new ResyncRequired("a subtree was moved");
      return this.markPresent(uuid);
    }
    const isInside = dn !== undefined && isAtOrBelow(dn.key, base.key);
    if (state === "delete" || !isInside) {
      // For an entry that was renamed out of the base, slapd sends a delete with the new DN.
      yield* this.remove(row);
      const isOtherwiseUnreported = isInside && dn.key !== old?.key && this.uuids.named(dn) === NONE;
      if (isOtherwiseUnreported) yield* this.report("removed", dn, []);
      return;
    }

    this.unknownUuids.delete(uuid.toString("latin1"));
    const [csn] = valuesOf(entry, "entrycsn", schema);
    if (csn === undefined) this.working.lacksCsn = true;
    if (csn !== undefined && (this.phase === "persist" || csn > (this.working.lastChange?.csn ?? ""))) {
      this.working.lastChange = { uuid: Buffer.from(uuid), csn };
    }

    if (old === undefined && this.hasOutside && this.phase !== "first_refresh") {
      if (mayHaveChildren(entry, schema) || (state === "modify" && this.phase === "persist")) {
        if (this.phase === "persist") yield* waitFor(listener.moved(dn, dn, false));
        throw new ResyncRequired("a subtree may have been moved into the base");
      }
    }
    if (old !== undefined && old.text !== dn.text && this.uuids.hasEntriesBelow(old.key)) {
      return yield* this.moveSubtree(row, old, dn);
    }
    if (old?.text === dn.text) {
      this.uuids.markPresent(row);
    } else {
      yield* this.remove(row);
      // Another UUID may hold the DN still, because a catch-up reports the new entry before the deletion of the old.
      const holder = this.uuids.named(dn);
      if (holder !== NONE) yield* this.remove(holder);
      this.uuids.add(uuid, dn);
      if (this.uuids.bytes > this.context.maxIndexBytes) throw new UuidIndexFull(this.uuids.size);
    }
    if (this.phase === "first_refresh") return yield* reportIfGroup(dn, entry, this.context);
    const isNew = old?.text !== dn.text;
    const details = { ...memberUrlsOf(entry, schema), isNew, renamedFrom: isNew ? old : undefined };
    yield* this.report("put", dn, membersOf(entry, schema), details);
  }

  private *moveSubtree(top: Row, from: Dn, to: Dn): Steps<void> {
    if (this.phase !== "persist") throw new ResyncRequired("a subtree was moved");
    yield* waitFor(this.context.listener.moved(from, to));
    this.checkOwnsKey(from);
    const isTaken = this.uuids.countAt(to.key) > 0 || this.uuids.hasEntriesBelow(to.key);
    if (from.key !== to.key && (isTaken || isAtOrBelow(to.key, from.key))) {
      throw new ResyncRequired("a subtree was moved to where entries were");
    }
    // A listing that is under way may show them at either place.
    yield* this.uuids.move(top, to, (uuid) => this.audit.entryReported(uuid));
  }

  private *remove(row: Row): Steps<void> {
    if (this.phase === "catch_up") this.wasBehind = true;
    if (row === NONE) return;
    const dn = this.uuids.dnOf(row);
    if (this.uuids.hasEntriesBelow(dn.key)) {
      if (this.phase === "persist") {
        yield* waitFor(this.context.listener.moved(dn, undefined));
        this.checkOwnsKey(dn);
        // If access rules have hidden only its top, the other entries are still to be seen somewhere.
        this.audit.request();
        return yield* this.uuids.move(row, undefined);
      }
      if (this.deletedParents.push(dn.key) > MAX_UNEXPLAINED) throw new ResyncRequired("too much has changed");
    }
    this.uuids.remove(row);
    yield* this.report("removed", dn, []);
  }

  /** The index cannot tell which of two entries with one key has the entries below that key. */
  private checkOwnsKey({ key }: Dn): void {
    if (this.uuids.countAt(key) > 1) throw new ResyncRequired("one of two subtrees with like names has changed");
  }

  private markPresent(uuid: Buffer): void {
    if (this.phase !== "catch_up") return;
    const row = this.uuids.find(uuid);
    if (row !== NONE) this.uuids.markPresent(row);
    else if (this.unknownUuids.add(uuid.toString("latin1")).size > MAX_UNEXPLAINED) {
      throw new ResyncRequired("too much has changed");
    }
  }

  private *report(type: "put" | "removed", dn: Dn, members: readonly string[], details?: PutDetails): Steps<void> {
    if (this.phase === "first_refresh") return;
    if (this.phase === "catch_up") this.wasBehind = true;
    yield* waitFor(this.context.listener.changed(type, dn, members, details));
  }
}
