import type { Dn } from "../../../../cache/record.js";
import { BytesColumn } from "../../../../columns/bytes-column.js";
import { IntColumn, NONE } from "../../../../columns/column.js";
import { HASH_SEED, HashIndex, mix } from "../../../../columns/hash-index.js";
import { DnTree, type Node } from "../../../../dit/dn-tree.js";
import { walk } from "../../../../dit/walk.js";
import { ancestorDn, type DnKey } from "../../../../ldap/dn/dn.js";
import { UUID_BYTES } from "../../../../ldap/protocol/sync-messages.js";
import type { Steps } from "../../../../runtime/async/slice-scheduler.js";

const ROW_BYTES = 4 * (BytesColumn.COLUMNS + 1) + HashIndex.BYTES_PER_ROW;

/** The DN of each entry below the base, by its UUID. For a deletion or a rename, a sync feed gives no old DN, only the UUID. */
export class UuidToDnIndex {
  size = 0;

  /** The UUID, then the DN as the server spells it. */
  private readonly records = new BytesColumn();
  private readonly byUuid = new HashIndex();
  /** The last round in which each entry was known to exist. */
  private readonly rounds = new IntColumn();
  private round = 0;
  private readonly tree = new DnTree((node) => this.holdsEntry(node));

  get bytes(): number {
    return this.tree.bytes + this.records.allocatedBytes + this.tree.nodeCount * ROW_BYTES;
  }

  /** NONE if it is not known. */
  find(uuid: Buffer): Node {
    let node = this.byUuid.first(hashOf(uuid));
    while (node !== NONE && !uuid.equals(this.uuidOf(node))) node = this.byUuid.next(node);
    return node;
  }

  /** The entry that has this DN, or NONE. */
  at(key: DnKey): Node {
    const node = this.tree.find(key);
    return this.holdsEntry(node) ? node : NONE;
  }

  hasEntriesBelow(key: DnKey): boolean {
    return this.tree.firstChildOf(this.tree.find(key)) !== NONE;
  }

  dnOf(node: Node): Dn {
    return { text: Buffer.from(this.records.view(node)).toString("utf8", UUID_BYTES), key: this.tree.keyOf(node) };
  }

  /** Neither the UUID nor the DN may be in use. */
  add(uuid: Buffer, dn: Dn): void {
    const node = this.tree.findOrAdd(dn.key);
    this.records.add(node, Buffer.concat([uuid, Buffer.from(dn.text)]));
    this.byUuid.add(node, hashOf(uuid));
    this.markPresent(node);
    this.size++;
  }

  /** Those below it stay. */
  remove(node: Node): void {
    this.records.delete(node);
    this.byUuid.delete(node);
    this.tree.prune(node);
    this.size--;
  }

  /** Moves an entry with all below it to where nothing is, or drops them. */
  *move(top: Node, to: Dn | undefined): Steps<void> {
    const topKey = this.tree.keyOf(top);
    const topDepth = topKey.split(",").length;
    for (const node of walk(this.tree, top)) {
      yield;
      if (!this.holdsEntry(node)) continue;
      const { text, key } = this.dnOf(node);
      const uuid = Buffer.from(this.uuidOf(node));
      this.remove(node);
      if (to === undefined) continue;
      const topText = ancestorDn(text, key.split(",").length - topDepth);
      this.add(uuid, {
        text: text.slice(0, -topText.length) + to.text,
        key: (key.slice(0, -topKey.length) + to.key) as DnKey,
      });
    }
  }

  /** From now on an entry counts as present only if it is added or marked. */
  beginRound(): void {
    this.round++;
  }

  markPresent(node: Node): void {
    this.rounds.set(node, this.round);
  }

  /** Yields the entries that are not present, and NONE for each other node, so that the caller can pause. */
  *absentees(): Generator<Node, void> {
    for (const node of walk(this.tree, this.tree.root)) {
      yield this.holdsEntry(node) && this.rounds.get(node) !== this.round ? node : NONE;
    }
  }

  private holdsEntry(node: Node): boolean {
    return this.records.lengthOf(node) > 0;
  }

  private uuidOf(node: Node): Uint8Array {
    return this.records.view(node).subarray(0, UUID_BYTES);
  }
}

function hashOf(uuid: Buffer): number {
  let hash = HASH_SEED;
  for (let at = 0; at < UUID_BYTES; at += 4) hash = mix(hash, uuid.readInt32LE(at));
  return hash;
}
