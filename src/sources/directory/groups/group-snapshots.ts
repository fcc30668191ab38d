import type { Dn } from "../../../cache/record.js";
import { copyString } from "../../../ldap/copy-string.js";
import { type DnKey, isAtOrBelow } from "../../../ldap/dn/dn.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Member } from "./member-set.js";
import { keyHashIn, keyHashOf, MemberSet, memberHashOf } from "./member-set.js";

/** How a group's members differ from its last snapshot. */
export interface MemberDiff {
  readonly current: MemberSet;
  readonly added: readonly Dn[];
  /** Hashes of keys. */
  readonly removed: ReadonlySet<number>;
  /** False if there was no snapshot, or the server may have changed the group since without saying so. */
  readonly isExact: boolean;
}

interface Snapshot {
  readonly members: MemberSet;
  /** Of the group's own DN. */
  readonly dnHash: number;
  readonly serial: number;
}

const SNAPSHOT_BYTES = 400;
const MAX_REMOVALS = 100_000;

/** The members that each group had when the feed last showed it, so that a change can be narrowed to those it concerns. */
export class GroupSnapshots {
  private readonly snapshots = new Map<DnKey, Snapshot>();
  private bytes = 0;
  /** Orders snapshots and removals. */
  private serial = 0;
  private exactSince = 0;
  /** When each DN was last removed, by the hash of its key. refint then takes it out of its groups with no event. */
  private readonly removals = new Map<number, number>();

  constructor(private readonly maxBytes: number) {}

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
    const current = new MemberSet(hashes);
    const removed = new Set<number>();
    for (const hash of old?.members.hashes ?? []) {
      if (!isStillListed(hash, current)) removed.add(keyHashIn(hash));
      yield;
    }

    const dnHash = memberHashOf(group);
    const snapshot = { members: current, dnHash, serial: ++this.serial };
    const bytes = bytesOf(group.key, snapshot);
    if (old !== undefined && this.snapshots.delete(group.key)) this.bytes -= bytesOf(group.key, old);
    const isRequired = required !== undefined && current.hasKey(keyHashOf(required));
    if (isRequired || (isGroup && this.bytes + bytes <= this.maxBytes)) {
      this.snapshots.set(copyString(group.key) as DnKey, snapshot);
      this.bytes += bytes;
    }
    return { current, added, removed, isExact: old?.dnHash === dnHash && old.serial > this.exactSince };
  }

  entryRemoved(key: DnKey): void {
    if (this.removals.size >= MAX_REMOVALS) this.doubtAll();
    this.removals.set(keyHashOf(key), ++this.serial);
  }

  /** The server may have changed any group without saying so. */
  doubtAll(): void {
    this.exactSince = this.serial;
    this.removals.clear();
  }

  clear(): void {
    this.snapshots.clear();
    this.removals.clear();
    this.bytes = 0;
  }

  hasAnyAtOrBelow(base: DnKey): boolean {
    for (const key of this.snapshots.keys()) if (isAtOrBelow(key, base)) return true;
    return false;
  }

  /** The key hashes of these entries, and of the groups that they are in at any depth. */
  *withGroupsOf(keys: readonly DnKey[]): Steps<Set<number>> {
    const found = new Set(keys.map(keyHashOf));
    // The loop also visits what is added during it.
    for (const hash of found) {
      for (const { members, dnHash } of this.snapshots.values()) {
        if (members.hasKey(hash)) found.add(keyHashIn(dnHash));
        yield;
      }
    }
    return found;
  }
}

function bytesOf(key: DnKey, { members }: Snapshot): number {
  return SNAPSHOT_BYTES + key.length + members.hashes.byteLength;
}
