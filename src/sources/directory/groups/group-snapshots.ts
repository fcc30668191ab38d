import type { Dn } from "../../../cache/record.js";
import { copyString } from "../../../ldap/copy-string.js";
import { type DnKey, isAtOrBelow } from "../../../ldap/dn/dn.js";
import { type Schema, standardSchema } from "../../../ldap/schema/schema.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { MemberNames } from "./member-names.js";
import type { Member } from "./member-set.js";
import { keyHashIn, keyHashOf, MemberSet, memberHashOf } from "./member-set.js";
import { MoveLog, movedDn } from "./move-log.js";

/** How a group's members differ from its last snapshot. */
export interface MemberDiff {
  readonly current: MemberSet;
  readonly added: readonly Dn[];
  /** Hashes of keys. A member that was renamed and has left is here under both DNs. */
  readonly removed: ReadonlySet<number>;
  /** The members that have left. Undefined if some may have left whose DNs are not known. */
  readonly lost: readonly Dn[] | undefined;
  /** False if there was no snapshot, or the server may have changed the group since without saying so. */
  readonly isExact: boolean;
}

interface Snapshot {
  readonly dn: Dn;
  readonly members: MemberSet;
  /** Undefined if there was no room for them. */
  readonly names: MemberNames | undefined;
  readonly serial: number;
}

interface Losses extends Pick<MemberDiff, "lost"> {
  /** False if `removed` may lack a DN to which the server has rewritten a member. */
  readonly isExact: boolean;
}

const SNAPSHOT_BYTES = 450;
const MAX_REMOVALS = 100_000;
const MAX_LEFT_OUT = 100_000;
const MOVE_LOG_BYTES = 4 * 2 ** 20;

/** The members that each group had when the feed last showed it, so that a change can be narrowed to those it concerns. */
export class GroupSnapshots {
  private readonly snapshots = new Map<DnKey, Snapshot>();
  private bytes = 0;
  private nameBytes = 0;
  /** Orders snapshots, removals and moves. */
  private serial = 0;
  private exactSince = 0;
  /** When each DN was last removed, by the hash of its key. refint then takes it out of its groups with no event. */
  private readonly removals = new Map<number, number>();
  private readonly moves = new MoveLog(MOVE_LOG_BYTES);
  /** The key hashes of the groups that have no snapshot. Undefined: any group may lack one. */
  private leftOut: Set<number> | undefined = new Set();

  /** The members' DNs have a limit of their own, so that they never take the place of another group's hashes. */
  constructor(
    private readonly maxBytes: number,
    private readonly maxNameBytes: number = maxBytes,
    private readonly schema: Schema = standardSchema,
  ) {}

  /** Whether every group has a snapshot. */
  get isComplete(): boolean {
    return this.leftOut?.size === 0;
  }

  /** Takes a new snapshot if there is room, or if `required` is a member. One without members is kept if `isGroup`. */
  *update(group: Dn, members: readonly Member[], isGroup: boolean, required: DnKey | undefined): Steps<MemberDiff> {
    const old = this.snapshots.get(group.key);
    const isStillListed = (hash: number, set: MemberSet): boolean =>
      old !== undefined && set.has(hash) && (this.removals.get(keyHashIn(hash)) ?? 0) < old.serial;
    const hashes: number[] = [];
    const added: Dn[] = [];
    for (const member of members) {
      const hash = memberHashOf(member);
      hashes.push(hash);
      if (old === undefined || !isStillListed(hash, old.members)) added.push(member);
      yield;
    }
    const current = yield* MemberSet.of(hashes);
    const removed = new Set<number>();
    for (const hash of old?.members.hashes ?? []) {
      if (!isStillListed(hash, current)) removed.add(keyHashIn(hash));
      yield;
    }
    // Unless a missing group is known by its DN, an entry without members is taken for one that never had any.
    const wasLeftOut = this.leftOut?.delete(keyHashOf(group.key)) ?? isGroup;
    const { lost, isExact } =
      old === undefined
        ? { lost: wasLeftOut ? undefined : [], isExact: false }
        : yield* this.findLosses(old, current, removed);

    const names = isGroup ? yield* MemberNames.of(members) : undefined;
    const snapshot = { dn: group, members: current, names, serial: ++this.serial };
    this.delete(group.key);
    const isRequired = required !== undefined && current.hasKey(keyHashOf(required));
    if (isRequired || (isGroup && this.bytes + bytesOf(snapshot) <= this.maxBytes)) this.set(snapshot);
    else if (isGroup) this.leaveOut(group.key);
    const isSameGroup = old?.dn.text === group.text;
    return { current, added, removed, lost, isExact: isExact && isSameGroup && old.serial > this.exactSince };
  }

  entryRemoved(key: DnKey): void {
    if (this.removals.size >= MAX_REMOVALS) this.doubtAll();
    this.removals.set(keyHashOf(key), ++this.serial);
  }

  entryRenamed(from: DnKey, to: Dn): void {
    this.moves.add(from, to, false, ++this.serial);
  }

  /** Files the groups that have moved under their new DNs. Without `to`, it forgets them. */
  *subtreeMoved(from: DnKey, to: Dn | undefined): Steps<void> {
    if (to !== undefined) this.moves.add(from, to, true, ++this.serial);
    // Which of those without a snapshot have moved cannot be told from their hashes.
    if (!this.isComplete) this.missedSome();
    for (const snapshot of yield* this.atOrBelow(from)) {
      this.delete(snapshot.dn.key);
      if (to !== undefined) this.set({ ...snapshot, dn: movedDn(snapshot.dn, from, to) });
      yield;
    }
  }

  /** The server may have changed any group without saying so. */
  doubtAll(): void {
    this.exactSince = this.serial;
    this.removals.clear();
  }

  /** There may be groups that the feed has not shown. */
  missedSome(): void {
    this.leftOut = undefined;
  }

  clear(): void {
    this.snapshots.clear();
    this.removals.clear();
    this.moves.clear();
    this.leftOut = new Set();
    this.bytes = 0;
    this.nameBytes = 0;
  }

  *groupsAtOrBelow(base: DnKey): Steps<Dn[]> {
    return (yield* this.atOrBelow(base)).map(({ dn }) => dn);
  }

  /** A group's members, where they are now. Empty for another entry, and undefined if they are not known. */
  membersOf(key: DnKey): Iterable<Dn> | undefined {
    const snapshot = this.snapshots.get(key);
    if (snapshot === undefined) return this.leftOut?.has(keyHashOf(key)) ? undefined : [];
    const { names, serial } = snapshot;
    return names && serial > this.moves.forgottenSerial ? this.followAll(names, serial) : undefined;
  }

  /** The key hashes of these entries, and of the groups that they are in at any depth. */
  *withGroupsOf(keys: readonly DnKey[]): Steps<Set<number>> {
    const found = new Set(keys.map(keyHashOf));
    // The loop also visits what is added during it.
    for (const hash of found) {
      for (const { members, dn } of this.snapshots.values()) {
        if (members.hasKey(hash)) found.add(keyHashOf(dn.key));
        yield;
      }
    }
    return found;
  }

  /** Also adds to `removed` the new DNs of those who were renamed and have left. */
  private *findLosses({ names, serial }: Snapshot, current: MemberSet, removed: Set<number>): Steps<Losses> {
    const mayHaveMoved = this.moves.lastSerial > serial;
    if (removed.size === 0 && !mayHaveMoved) return { lost: [], isExact: true };
    if (names === undefined || serial < this.moves.forgottenSerial)
      return { lost: removed.size > 0 ? undefined : [], isExact: !mayHaveMoved };
    const lost: Dn[] = [];
    let isExact = true;
    for (const member of names.read(this.schema)) {
      yield;
      const moved = this.moves.follow(member, serial);
      // A whole subtree's members would all count as new. An inexact diff passes over the copies that are right.
      if (moved?.wasInSubtree) isExact = false;
      if (moved !== undefined && current.hasKey(keyHashOf(moved.dn.key))) continue;
      if (!current.has(memberHashOf(member))) lost.push(member);
      if (moved === undefined) continue;
      lost.push(moved.dn);
      removed.add(keyHashOf(moved.dn.key));
    }
    return { lost, isExact };
  }

  private *followAll(names: MemberNames, since: number): Generator<Dn, void> {
    for (const member of names.read(this.schema)) yield this.moves.follow(member, since)?.dn ?? member;
  }

  private *atOrBelow(base: DnKey): Steps<Snapshot[]> {
    const found: Snapshot[] = [];
    for (const snapshot of this.snapshots.values()) {
      if (isAtOrBelow(snapshot.dn.key, base)) found.push(snapshot);
      yield;
    }
    return found;
  }

  private set(given: Snapshot): void {
    const dn = { text: copyString(given.dn.text), key: copyString(given.dn.key) as DnKey };
    this.delete(dn.key);
    const names = this.nameBytes + (given.names?.bytes ?? 0) <= this.maxNameBytes ? given.names : undefined;
    this.snapshots.set(dn.key, { ...given, dn, names });
    this.bytes += bytesOf(given);
    this.nameBytes += names?.bytes ?? 0;
  }

  private delete(key: DnKey): void {
    const snapshot = this.snapshots.get(key);
    if (snapshot === undefined) return;
    this.snapshots.delete(key);
    this.bytes -= bytesOf(snapshot);
    this.nameBytes -= snapshot.names?.bytes ?? 0;
  }

  private leaveOut(key: DnKey): void {
    if ((this.leftOut?.add(keyHashOf(key)).size ?? 0) > MAX_LEFT_OUT) this.missedSome();
  }
}

function bytesOf({ dn, members }: Snapshot): number {
  return SNAPSHOT_BYTES + dn.key.length + dn.text.length + members.hashes.byteLength;
}
