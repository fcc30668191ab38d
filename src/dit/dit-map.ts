import { NONE } from "../columns/column.js";
import { ancestorDn, type DnKey, dnKey, ROOT_KEY } from "../ldap/dn/dn.js";
import { type Schema, standardSchema } from "../ldap/schema/schema.js";
import { DitStorage } from "./dit-storage.js";
import type { DnTree, Node } from "./dn-tree.js";
import { walk, walkChildren } from "./walk.js";

export type DitItem<T> = [dn: string, value: T];

export interface DetachedSubtree<T> {
  readonly size: number;
  /** Each item's memory is freed as it is taken, so run this to its end. */
  readonly items: Generator<DitItem<T>, void>;
}

/**
 * A `Map` from DN to value that knows the tree: all spellings of a DN are one key, a point operation
 * costs the DN's depth, and a subtree operation costs what it touches.
 *
 * A DN is "stored" if it was set. Its ancestors need not be, and still work as bases; "" is the
 * ancestor of all. A malformed DN throws `LdapError` and changes nothing.
 *
 * Iteration gives a parent before its children, siblings in the order they appeared, and each DN as
 * it was last set. The map may change meanwhile: an item added since may be missed, none comes twice.
 */
export class DitMap<T> implements Iterable<DitItem<T>> {
  private readonly storage: DitStorage<T>;
  private readonly tree: DnTree;
  /** In a shared storage, the key that stands for the empty DN. */
  private readonly branch: string | undefined;
  private storageBytes: number;

  /** The schema says which RDN values ignore case. Maps that are given the same storage still see nothing of each other. */
  constructor(
    items: Iterable<readonly [string, T]> = [],
    private readonly schema: Schema = standardSchema,
    sharedStorage?: DitStorage<T>,
  ) {
    this.storage = sharedStorage ?? new DitStorage();
    this.tree = this.storage.tree;
    this.branch = sharedStorage?.newBranch();
    this.storageBytes = sharedStorage === undefined ? this.storage.bytes : 0;
    this.setAll(items);
  }

  get size(): number {
    return this.storage.counts.get(this.tree.find((this.branch ?? ROOT_KEY) as DnKey));
  }

  get isEmpty(): boolean {
    return this.size === 0;
  }

  /** The memory of the tree itself, without the DNs' text and the values. */
  get treeBytes(): number {
    return this.storageBytes;
  }

  has(dn: string): boolean {
    return this.isStored(this.find(dn));
  }

  /** Scans the map, comparing with `Object.is`. */
  hasValue(value: T): boolean {
    for (const each of this.values()) if (Object.is(each, value)) return true;
    return false;
  }

  get(dn: string): T | undefined {
    return this.storage.values[this.find(dn)];
  }

  set(dn: string, value: T): this {
    this.swap(dn, value);
    return this;
  }

  /** As `set`, but returns the item that it replaces. */
  swap(dn: string, value: T): DitItem<T> | undefined {
    return this.store(this.keyOf(dn), dn, value);
  }

  /** Sets all the items, or none if a DN is malformed. */
  setAll(items: Iterable<readonly [string, T]>): this {
    const keyed = Array.from(items, ([dn, value]) => ({ key: this.keyOf(dn), dn, value }));
    for (const { key, dn, value } of keyed) this.store(key, dn, value);
    return this;
  }

  /** Removes one DN; those below it stay. */
  delete(dn: string): boolean {
    return this.take(dn) !== undefined;
  }

  /** As `delete`, but returns the item. */
  take(dn: string): DitItem<T> | undefined {
    const node = this.find(dn);
    const item = this.itemAt(node);
    if (item !== undefined) this.vacate(node);
    return item;
  }

  clear(): void {
    this.deleteSubtree("");
  }

  /** The closest stored item at or above a DN. */
  baseOf(dn: string): DitItem<T> | undefined {
    let node = this.tree.findClosest(this.keyOf(dn));
    while (node !== NONE && !this.isStored(node)) node = this.tree.parentOf(node);
    return this.itemAt(node);
  }

  /** Whether anything is stored at or below a DN. */
  hasSubtree(dn: string): boolean {
    return this.storage.counts.get(this.find(dn)) > 0;
  }

  /** Whether anything is stored below a DN, at any depth. */
  hasSubordinate(dn: string): boolean {
    return this.tree.firstChildOf(this.find(dn)) !== NONE;
  }

  /** All that is stored at or below a DN. */
  *subtree(dn: string): Generator<DitItem<T>, void> {
    yield* this.itemsAt(walk(this.tree, this.find(dn)));
  }

  /** The stored immediate children of a DN. */
  *children(dn: string): Generator<DitItem<T>, void> {
    yield* this.itemsAt(walkChildren(this.tree, this.find(dn)));
  }

  /** The first stored item on each path down from a DN. */
  *closestSubordinates(dn: string): Generator<DitItem<T>, void> {
    const base = this.find(dn);
    const nodes = walk(this.tree, base, (node) => node === base || !this.isStored(node));
    nodes.next();
    yield* this.itemsAt(nodes);
  }

  /** The immediate children of a stored DN that are stored or lead to something stored. */
  *computeChildrenDns(dn: string): Generator<string, void> {
    const parent = this.find(dn);
    if (!this.isStored(parent)) return;
    for (const child of walkChildren(this.tree, parent)) yield this.spell(child);
  }

  /** Removes everything at and below a DN, and returns the number of items removed. */
  deleteSubtree(dn: string): number {
    const { size, items } = this.detachSubtree(dn);
    while (!items.next().done);
    return size;
  }

  /**
   * Removes everything at and below a DN in one step. The slow part, freeing it, happens as the caller reads `items`.
   */
  detachSubtree(dn: string): DetachedSubtree<T> {
    const base = this.find(dn);
    const size = this.storage.counts.get(base);
    if (size > 0) {
      this.addToCounts(this.tree.parentOf(base), -size);
      this.reshape(() => this.tree.detach(base));
    }
    return { size, items: this.drain(size > 0 ? base : NONE) };
  }

  entries(): Generator<DitItem<T>, void> {
    return this.subtree("");
  }

  [Symbol.iterator](): Generator<DitItem<T>, void> {
    return this.entries();
  }

  *keys(): Generator<string, void> {
    for (const [dn] of this) yield dn;
  }

  *values(): Generator<T, void> {
    for (const [, value] of this) yield value;
  }

  forEach(visit: (value: T, dn: string, map: this) => void): void {
    for (const [dn, value] of this) visit(value, dn, this);
  }

  private keyOf(dn: string): DnKey {
    const key = dnKey(dn, this.schema);
    if (this.branch === undefined) return key;
    return (key === ROOT_KEY ? this.branch : `${key},${this.branch}`) as DnKey;
  }

  /** Runs a step that adds or frees nodes, and counts their memory as this map's. */
  private reshape<Result>(step: () => Result): Result {
    const before = this.storage.bytes;
    const result = step();
    this.storageBytes += this.storage.bytes - before;
    return result;
  }

  private find(dn: string): Node {
    return this.tree.find(this.keyOf(dn));
  }

  private isStored(node: Node): boolean {
    return this.storage.dns[node] !== undefined;
  }

  private itemAt(node: Node): DitItem<T> | undefined {
    const dn = this.storage.dns[node];
    return dn === undefined ? undefined : [dn, this.storage.values[node] as T];
  }

  private *itemsAt(nodes: Iterable<Node>): Generator<DitItem<T>, void> {
    for (const node of nodes) {
      const item = this.itemAt(node);
      if (item !== undefined) yield item;
    }
  }

  /** A node that is only an ancestor is spelled as in the first stored DN below it. */
  private spell(node: Node): string {
    let stored = node;
    let levelsUp = 0;
    for (; !this.isStored(stored); levelsUp++) stored = this.tree.firstChildOf(stored);
    return ancestorDn(this.storage.dns[stored] ?? "", levelsUp);
  }

  private store(key: DnKey, dn: string, value: T): DitItem<T> | undefined {
    const node = this.reshape(() => this.tree.findOrAdd(key));
    const previous = this.itemAt(node);
    if (previous === undefined) this.addToCounts(node, 1);
    this.storage.dns[node] = dn;
    this.storage.values[node] = value;
    return previous;
  }

  private vacate(node: Node): void {
    this.addToCounts(node, -1);
    this.reshape(() => this.storage.vacate(node));
  }

  private *drain(base: Node): Generator<DitItem<T>, void> {
    for (const node of walk(this.tree, base)) {
      const item = this.itemAt(node);
      if (item === undefined) continue;
      this.vacate(node);
      yield item;
    }
  }

  private addToCounts(from: Node, amount: number): void {
    for (let node = from; node !== NONE; node = this.tree.parentOf(node)) this.storage.counts.add(node, amount);
  }
}
