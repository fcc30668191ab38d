import type { Dn } from "../../../../cache/record.js";
import { NONE, type Row } from "../../../../columns/column.js";
import { type DnKey, isAtOrBelow, parentOf } from "../../../../ldap/dn/dn.js";
import { type Steps, waitFor } from "../../../../runtime/async/slice-scheduler.js";
import type { FeedContext } from "../change-feed.js";
import { ResyncRequired, UuidIndexFull } from "../feed-failures.js";
import type { EntryUpdate } from "../feed-listener.js";
import type { UuidAudit } from "../uuid-audit.js";
import type { UuidToDnIndex } from "../uuid-to-dn-index.js";
import type { ChangedObject } from "./changed-object.js";

/** A subtree up to this size is reported entry by entry, so that the rest of the cache stays. */
const MAX_REPORTED_SUBTREE = 1000;
const MAX_PARENTS = 10_000;
const RENAMED: EntryUpdate = { links: [], isNew: true, hasNewPrimaryGroup: false };

/**
 * Works out from the index what each changed object means, tells the listener, and keeps the index current. A poll gives
 * only the last state of each object, in any order. One that was cut short is made again, so an object may come twice.
 */
export class ChangeReporter {
  /** The parents of the objects that the poll under way has reported. */
  private readonly parents = new Set<DnKey>();
  private isFirstPoll = true;

  constructor(
    private readonly uuids: UuidToDnIndex,
    private readonly audit: UuidAudit,
  ) {}

  pollEnded(): void {
    this.parents.clear();
    this.isFirstPoll = false;
  }

  /** For the first listing too, which may show an object twice if it moves meanwhile. */
  place(guid: Buffer, dn: Dn, isGroup: boolean, { maxIndexBytes }: FeedContext): void {
    const { uuids } = this;
    const row = uuids.find(guid);
    const wasGroup = row !== NONE && uuids.isGroup(row);
    if (row !== NONE) uuids.remove(row);
    uuids.add(guid, dn, isGroup || wasGroup);
    if (uuids.bytes > maxIndexBytes) throw new UuidIndexFull(uuids.size);
  }

  *report(object: ChangedObject, context: FeedContext): Steps<void> {
    const { uuids } = this;
    const { base, namingContext, listener } = context;
    const { guid, dn, links, hasNewPrimaryGroup } = object;
    // A server mentions the top entry of each naming context below this one, and nothing inside it.
    if (object.isContextRoot && dn?.key !== namingContext?.key) return;
    this.audit.entryReported(guid);
    const row = uuids.find(guid);
    const old = row === NONE ? undefined : uuids.dnOf(row);
    if (dn === undefined || !isAtOrBelow(dn.key, base.key)) {
      if (old === undefined) return;
      // Only a deletion is reported for each entry below as well.
      if (dn !== undefined && uuids.hasEntriesBelow(old.key)) throw new ResyncRequired("a subtree has left the base");
      const isGroup = uuids.isGroup(row);
      uuids.remove(row);
      yield* this.reportLeaving(old, context);
      // The server does not report the links that go with a deleted object.
      if (isGroup) listener.lostUnknownMembers();
      return;
    }

    // Its links, and the entries below it, are older than the cookie and will never be reported.
    if (old === undefined && !object.isCreated && !this.isFirstPoll)
      throw new ResyncRequired("an entry was restored, or has become visible to the account");
    if (old !== undefined && uuids.hasEntriesBelow(old.key)) yield* this.reportSubtree(object, row, dn, context);
    if (old?.text === dn.text) uuids.markPresent(row);
    else this.place(guid, dn, object.isGroup, context);
    if (this.parents.size < MAX_PARENTS) this.parents.add(parentOf(dn.key));

    if (old !== undefined && old.text !== dn.text) yield* this.reportLeaving(old, context);
    const isNew = object.hasNewName || old?.text !== dn.text;
    yield* waitFor(listener.updated(dn, { links, isNew, hasNewPrimaryGroup }));
  }

  /** The entries below an object move with it and inherit its access rules, with no event of their own. */
  private *reportSubtree(object: ChangedObject, top: Row, to: Dn, context: FeedContext): Steps<void> {
    const { uuids, audit } = this;
    const from = uuids.dnOf(top);
    const hasMoved = from.text !== to.text;
    if (!hasMoved && (object.isCreated || !(object.hasNewName || object.hasNewAccessRules))) return;
    if (this.isFirstPoll && object.hasNewName) throw new ResyncRequired("a subtree moved while it was being listed");
    if (hasMoved && !this.ownsAllBelow(from.key, to.key))
      throw new ResyncRequired("a subtree was moved, and its DN has been used again");

    const entries = yield* uuids.entriesBelow(top, MAX_REPORTED_SUBTREE);
    // Under other access rules, an entry anywhere may show links into the subtree that no copy has.
    if (entries === undefined) yield* waitFor(context.listener.moved(from, to, hasMoved));
    // A listing that is under way may show them at either place.
    if (hasMoved) yield* uuids.move(top, to, (uuid) => audit.entryReported(uuid));
    for (const { uuid, dn } of entries ?? []) {
      audit.entryReported(uuid);
      if (hasMoved) yield* this.reportLeaving(dn, context);
      yield* waitFor(context.listener.updated(uuids.dnOf(uuids.find(uuid)), RENAMED));
      yield;
    }
    // Under other access rules, entries may have appeared or vanished.
    if (object.hasNewAccessRules || parentOf(from.key) !== parentOf(to.key)) audit.request();
  }

  /** An object that this poll has reported below the old DN belongs to another parent, which has that DN now. */
  private ownsAllBelow(from: DnKey, to: DnKey): boolean {
    if (this.uuids.countAt(from) > 1) return false;
    if (from === to) return true;
    if (isAtOrBelow(to, from) || this.parents.size >= MAX_PARENTS) return false;
    return ![...this.parents].some((parent) => isAtOrBelow(parent, from));
  }

  /** The object that has taken the DN may have been reported first. */
  private *reportLeaving(dn: Dn, { listener }: FeedContext): Steps<void> {
    const isTaken = this.uuids.named(dn) !== NONE;
    yield* waitFor(isTaken ? listener.updated(dn, RENAMED) : listener.changed("removed", dn, []));
  }
}
