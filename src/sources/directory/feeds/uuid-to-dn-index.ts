import type { Dn } from "../../../cache/record.js";
import { BytesColumn } from "../../../columns/bytes-column.js";
import { IntColumn, NONE, type Row } from "../../../columns/column.js";
import { HASH_SEED, HashIndex, mix } from "../../../columns/hash-index.js";
import { RowPool } from "../../../columns/row-pool.js";
import { DnTree, type Node } from "../../../dit/dn-tree.js";
import { walk } from "../../../dit/walk.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { UUID_BYTES } from "../../../ldap/protocol/sync-messages.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { movedDn } from "../groups/move-log.js";

const ROW_BYTES = 4 * (BytesColumn.COLUMNS + 4) + HashIndex.BYTES_PER_ROW;
const NODE_BYTES = 4;

/**
 * The DN of each entry below the base, by its UUID. For a deletion or a rename, a feed gives no old DN, only the
 * UUID. Each entry has a row. Several rows may share a key, since a directory may keep apart DNs that we do not.
 */
export class UuidToDnIndex {
  /** The UUID, then the DN as the server spells it. */
  private readonly records = new BytesColumn();
  private readonly byUuid = new HashIndex();
  /** The last round in which each entry was known to exist. */
  private readonly rounds = new IntColumn();
  private round = 0;
  /** 1 for a group, if the feed keeps no other record of groups. */
  private readonly groupFlags = new IntColumn();
  private readonly nodes = new IntColumn();
  private readonly nextOfNode = new IntColumn();
  private readonly rows = new RowPool();
  private readonly firstOfNode = new IntColumn();
  private readonly tree = new DnTree((node) => this.firstOfNode.get(node) !== NONE);

  get size(): number {
    return this.rows.size;
  }

  get bytes(): number {
    return this.tree.bytes + this.tree.nodeCount * NODE_BYTES + this.records.allocatedBytes + this.size * ROW_BYTES;
  }

  /** NONE if it is not known. */
  find(uuid: Buffer): Row {
    let row = this.byUuid.first(hashOf(uuid));
    while (row !== NONE && !uuid.equals(this.uuidOf(row))) row = this.byUuid.next(row);
    return row;
  }

  /** The entry whose DN the server spells like this, or NONE. */
  named({ key, text }: Dn): Row {
    return this.rowsAt(this.tree.find(key)).find((row) => this.dnOf(row).text === text) ?? NONE;
  }

  /** How many entries have this key. */
  countAt(key: DnKey): number {
    return this.rowsAt(this.tree.find(key)).length;
  }

  hasEntriesBelow(key: DnKey): boolean {
    return this.tree.firstChildOf(this.tree.find(key)) !== NONE;
  }

  dnOf(row: Row): Dn {
    const text = Buffer.from(this.records.view(row)).toString("utf8", UUID_BYTES);
    return { text, key: this.tree.keyOf(this.nodes.get(row)) };
  }

  isGroup(row: Row): boolean {
    return this.groupFlags.get(row) === 1;
  }

  /** The UUID may not be in use. */
  add(uuid: Buffer, dn: Dn, isGroup = false): void {
    const node = this.tree.findOrAdd(dn.key);
    const row = this.rows.take();
    this.nodes.set(row, node);
    this.groupFlags.set(row, Number(isGroup));
    this.nextOfNode.set(row, this.firstOfNode.get(node));
    this.firstOfNode.set(node, row);
    this.records.add(row, Buffer.concat([uuid, Buffer.from(dn.text)]));
    this.byUuid.add(row, hashOf(uuid));
    this.markPresent(row);
  }

  /** Those below it stay. */
  remove(row: Row): void {
    const node = this.nodes.get(row);
    const before = this.rowsAt(node).find((other) => this.nextOfNode.get(other) === row);
    if (before === undefined) this.firstOfNode.set(node, this.nextOfNode.get(row));
    else this.nextOfNode.set(before, this.nextOfNode.get(row));
    for (const column of [this.nodes, this.nextOfNode, this.rounds, this.groupFlags]) column.set(row, 0);
    this.records.delete(row);
    this.byUuid.delete(row);
    this.rows.release(row);
    this.tree.prune(node);
  }

  /** The entries at any depth below one. Undefined if there are more than `limit`. */
  *entriesBelow(top: Row, limit: number): Steps<{ uuid: Buffer; dn: Dn }[] | undefined> {
    const topNode = this.nodes.get(top);
    const entries: { uuid: Buffer; dn: Dn }[] = [];
    for (const node of walk(this.tree, topNode)) {
      if (node === topNode) continue;
      for (const row of this.rowsAt(node)) entries.push({ uuid: Buffer.from(this.uuidOf(row)), dn: this.dnOf(row) });
      if (entries.length > limit) return undefined;
      yield;
    }
    return entries;
  }

  /** Moves all that is at and below an entry's key to where nothing is, or drops it. `onEntry` hears of each. */
  *move(top: Row, to: Dn | undefined, onEntry?: (uuid: Buffer) => void): Steps<void> {
    const topKey = this.dnOf(top).key;
    for (const node of walk(this.tree, this.nodes.get(top))) {
      for (const row of this.rowsAt(node)) {
        const [uuid, dn, isGroup] = [Buffer.from(this.uuidOf(row)), this.dnOf(row), this.isGroup(row)];
        this.remove(row);
        onEntry?.(uuid);
        if (to !== undefined) this.add(uuid, movedDn(dn, topKey, to), isGroup);
      }
      yield;
    }
  }

  /** From now on an entry counts as present only if it is added or marked. */
  beginRound(): void {
    this.round++;
  }

  markPresent(row: Row): void {
    this.rounds.set(row, this.round);
  }

  /** Yields the entries that are not present, parents first, and NONE now and then, so that the caller can pause. */
  *absentees(): Generator<Row, void> {
    for (const node of walk(this.tree, this.tree.root)) {
      yield* this.rowsAt(node).filter((row) => this.rounds.get(row) !== this.round);
      yield NONE;
    }
  }

  private rowsAt(node: Node): Row[] {
    const rows: Row[] = [];
    for (let row = this.firstOfNode.get(node); row !== NONE; row = this.nextOfNode.get(row)) rows.push(row);
    return rows;
  }

  private uuidOf(row: Row): Uint8Array {
    return this.records.view(row).subarray(0, UUID_BYTES);
  }
}

function hashOf(uuid: Buffer): number {
  let hash = HASH_SEED;
  for (let at = 0; at < UUID_BYTES; at += 4) hash = mix(hash, uuid.readInt32LE(at));
  return hash;
}
