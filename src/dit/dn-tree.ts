import { BytesColumn } from "../columns/bytes-column.js";
import { FloatColumn, IntColumn, NONE, type Row, Table } from "../columns/column.js";
import { HASH_SEED, HashIndex, mix } from "../columns/hash-index.js";
import { RowPool } from "../columns/row-pool.js";
import { type DnKey, ROOT_KEY } from "../ldap/dn/dn.js";

/** A DN's node in the tree. It is also the row at which the tree's owner stores that DN's data in its own columns. */
export type Node = Row;

const COMMA = 0x2c;
const LOWER_CASE = Uint8Array.from({ length: 256 }, (_, byte) => (byte >= 0x41 && byte <= 0x5a ? byte + 0x20 : byte));
/** Four links, a serial, and the cells of the RDN. */
const CELL_BYTES = 4 * 4 + 8 + 4 * BytesColumn.COLUMNS;

/**
 * The shape of a set of DNs: one node for each, and one for each ancestor. It holds no values.
 * `DitMap` and the entry cache keep those in columns of their own.
 */
export class DnTree {
  /** The node of the empty DN. Detaching it starts a new one. */
  root: Node;
  /** The memory that the nodes take. */
  bytes = 0;
  /** Counts the calls of `detach`, so that a walk can notice that the branch it is in may have been detached. */
  detachCount = 0;
  lastSerial = 0;

  /** Keeps together the columns that a lookup reads, so that a node costs one CPU cache miss. */
  private readonly table = new Table(HashIndex.COLUMNS + 1 + BytesColumn.COLUMNS);
  private readonly byHash = new HashIndex(this.table);
  private readonly parents = new IntColumn(this.table);
  private readonly rdns = new BytesColumn(this.table);
  /** A table costs a small tree more than its cells do, so the columns that a walk reads share one too. */
  private readonly walkTable = new Table(3 + FloatColumn.COLUMNS);
  private readonly firstChildren = new IntColumn(this.walkTable);
  private readonly nextSiblings = new IntColumn(this.walkTable);
  /** A first child has no previous sibling, so its cell holds the last child instead. This saves a column. */
  private readonly previousSiblings = new IntColumn(this.walkTable);
  private readonly serials = new FloatColumn(this.walkTable);
  private readonly rows = new RowPool();

  /** `holdsValue` says whether the owner still needs a node. */
  constructor(private readonly holdsValue: (node: Node) => boolean) {
    this.root = this.createNode("", 0, 0, HASH_SEED);
  }

  /** The memory of a node whose RDN has this length. */
  static bytesFor(rdnLength: number): number {
    return CELL_BYTES + HashIndex.BYTES_PER_ROW + BytesColumn.bytesFor(rdnLength);
  }

  get nodeCount(): number {
    return this.rows.size;
  }

  /**
   * NONE if nothing is at or below the DN. `guess`, from `guessNodes`, is verified and saves the lookup if it is right.
   */
  find(key: DnKey, guess: Node = NONE): Node {
    if (key === ROOT_KEY) return this.root;
    if (guess !== NONE && this.hasKey(guess, key)) return guess;
    let node = this.byHash.first(hashOfKey(key));
    while (node !== NONE && !this.hasKey(node, key)) node = this.byHash.next(node);
    return node;
  }

  /** The deepest node at or above the DN. */
  findClosest(key: DnKey): Node {
    return this.descend(key, "stop");
  }

  findOrAdd(key: DnKey): Node {
    return this.descend(key, "add");
  }

  /**
   * The likely node of each DN, by one hash of its text in lower case, which is the key of most DNs. `bounds` says where
   * each starts and ends in the bytes.
   */
  guessNodes(bytes: Uint8Array, bounds: readonly number[]): Node[] {
    const hashes = new Array<number>(bounds.length / 2);
    for (let i = 0; i < hashes.length; i++)
      hashes[i] = hashOfLowerCase(bytes, bounds[2 * i] as number, bounds[2 * i + 1] as number);
    return this.byHash.firstOfEach(hashes);
  }

  keyOf(node: Node): DnKey {
    const rdns: string[] = [];
    for (let at = node; this.parentOf(at) !== NONE; at = this.parentOf(at)) rdns.push(this.rdns.asciiOf(at));
    return rdns.join(",") as DnKey;
  }

  /** The memory of one node. */
  bytesOf(node: Node): number {
    return DnTree.bytesFor(this.rdns.lengthOf(node));
  }

  parentOf(node: Node): Node {
    return this.parents.get(node);
  }

  firstChildOf(node: Node): Node {
    return this.firstChildren.get(node);
  }

  siblingAfter(node: Node): Node {
    return this.nextSiblings.get(node);
  }

  siblingBefore(node: Node): Node {
    return this.firstChildOf(this.parentOf(node)) === node ? NONE : this.previousSiblings.get(node);
  }

  /**
   * A number that, unlike the node's row, is never reused. It rises from each sibling to the next, and is zero once the
   * node is pruned.
   */
  serialOf(node: Node): number {
    return this.serials.get(node);
  }

  /** A hash of the whole DN, the same each time the DN is added. */
  hashOf(node: Node): number {
    return this.byHash.hashOf(node);
  }

  /**
   * Identifies the branch that a node is in, which is the main tree or a detached subtree, by the serial of its top.
   */
  branchOf(node: Node): number {
    let top = node;
    while (this.parentOf(top) !== NONE) top = this.parentOf(top);
    return this.serialOf(top);
  }

  /** Removes the node if it holds no value and has no children, then its ancestors likewise. */
  prune(from: Node): void {
    let node = from;
    while (node !== NONE && node !== this.root && this.firstChildOf(node) === NONE && !this.holdsValue(node)) {
      const parent = this.parentOf(node);
      this.unlink(node);
      this.freeNode(node);
      node = parent;
    }
  }

  /**
   * Cuts off a node with all below it, in one step: no DN finds them any more. They can still be
   * walked, and go away as the owner empties and prunes them.
   */
  detach(node: Node): void {
    const parent = this.parentOf(node);
    if (node === this.root) this.root = this.createNode("", 0, 0, HASH_SEED);
    this.unlink(node);
    this.serials.set(node, ++this.lastSerial);
    this.detachCount++;
    this.prune(parent);
    this.prune(node);
  }

  /** False for a node that has been detached or freed, since its parents do not lead to the root. */
  private hasKey(node: Node, key: DnKey): boolean {
    let start = 0;
    for (let at = node; at !== NONE && at !== this.root; at = this.parentOf(at)) {
      const end = start + this.rdns.lengthOf(at);
      if (end > key.length || !this.rdns.equalsAscii(at, key, start, end)) return false;
      if (end === key.length) return this.parentOf(at) === this.root;
      if (key.charCodeAt(end) !== COMMA) return false;
      start = end + 1;
    }
    return false;
  }

  /** Follows a key from its end, one RDN at a time, without cutting it into strings. */
  private descend(key: DnKey, ifMissing: "stop" | "add"): Node {
    let node = this.root;
    let hash = HASH_SEED;
    for (let end = key.length; end > 0; ) {
      let start = end;
      hash = mix(hash, COMMA);
      for (; start > 0 && key.charCodeAt(start - 1) !== COMMA; start--) hash = mix(hash, key.charCodeAt(start - 1));

      let child = this.byHash.first(hash);
      while (child !== NONE && !(this.parentOf(child) === node && this.rdns.equalsAscii(child, key, start, end))) {
        child = this.byHash.next(child);
      }
      if (child === NONE) {
        if (ifMissing === "stop") return node;
        child = this.createNode(key, start, end, hash);
        this.appendChild(node, child);
      }
      node = child;
      end = start - 1;
    }
    return node;
  }

  private createNode(key: string, start: number, end: number, hash: number): Node {
    const node = this.rows.take();
    this.serials.set(node, ++this.lastSerial);
    this.rdns.addAscii(node, key, start, end);
    this.byHash.add(node, hash);
    this.bytes += DnTree.bytesFor(end - start);
    return node;
  }

  private freeNode(node: Node): void {
    this.bytes -= this.bytesOf(node);
    this.serials.set(node, 0);
    this.rdns.delete(node);
    this.byHash.delete(node);
    this.rows.release(node);
  }

  private appendChild(parent: Node, child: Node): void {
    const first = this.firstChildOf(parent);
    this.parents.set(child, parent);
    if (first === NONE) {
      this.firstChildren.set(parent, child);
      this.previousSiblings.set(child, child);
    } else {
      const last = this.previousSiblings.get(first);
      this.nextSiblings.set(last, child);
      this.previousSiblings.set(child, last);
      this.previousSiblings.set(first, child);
    }
  }

  private unlink(node: Node): void {
    const parent = this.parentOf(node);
    if (parent === NONE) return;
    const first = this.firstChildOf(parent);
    const before = this.previousSiblings.get(node);
    const after = this.nextSiblings.get(node);
    if (node === first) this.firstChildren.set(parent, after);
    else this.nextSiblings.set(before, after);
    this.previousSiblings.set(after === NONE ? first : after, before);
    this.parents.set(node, NONE);
    this.nextSiblings.set(node, NONE);
    this.previousSiblings.set(node, NONE);
  }
}

/** Must give the same hash as `descend` computes, one RDN at a time, for the key's node. */
export function hashOfKey(key: string): number {
  if (key === ROOT_KEY) return HASH_SEED;
  let hash = mix(HASH_SEED, COMMA);
  for (let i = key.length - 1; i >= 0; i--) hash = mix(hash, key.charCodeAt(i));
  return hash;
}

/** As `hashOfKey` for the ASCII text between these bounds, in lower case. */
function hashOfLowerCase(bytes: Uint8Array, start: number, end: number): number {
  let hash = mix(HASH_SEED, COMMA);
  for (let i = end - 1; i >= start; i--) hash = mix(hash, LOWER_CASE[bytes[i] as number] as number);
  return hash;
}
