import { BytesColumn } from "../../columns/bytes-column.js";
import { FloatColumn, IntColumn, NONE, Table } from "../../columns/column.js";
import { Links } from "../../columns/row-list.js";
import { RowPool } from "../../columns/row-pool.js";
import { DnTree, type Node } from "../../dit/dn-tree.js";
import { walk } from "../../dit/walk.js";
import type { DnKey } from "../../ldap/dn/dn.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../runtime/clock.js";
import { dnOfEncoded } from "../../wire/encoded-entry.js";
import type { LevelCounts, RemovalCause } from "../counts.js";
import { Level, type LevelPlan } from "../levels/level.js";
import { createPolicy, type PolicyColumns } from "../policies/registry.js";
import type { ClearScope, Dn, EntryKey, EntryRecord } from "../record.js";
import { ExpiryQueue } from "./expiry-queue.js";
import { type Detached, PendingClears } from "./pending-clears.js";
import { RefIndex } from "./ref-index.js";
import type { Slot } from "./slot.js";

/** What a hit reads of a slot: its level, weight and policy mark, its ref, and where in memory its bytes are. */
const TABLE_WIDTH = 3 + RefIndex.COLUMNS + BytesColumn.COLUMNS;
/** Those, and its policy links. */
const SLOT_BYTES = 4 * TABLE_WIDTH + 8;

/**
 * The one index for all levels. An entry has one slot, which its DN and its ID both lead to and
 * which names its level, so there can be no second copy. Whatever the cause, it leaves through `drop`.
 */
export class SlotIndex {
  readonly tree: DnTree = new DnTree((node) => this.isSlot(node));
  readonly table: Table = new Table(TABLE_WIDTH);
  readonly refs: RefIndex = new RefIndex(this.table);
  readonly expiry: ExpiryQueue = new ExpiryQueue();
  entryCount = 0;
  /** Hears of each entry that is about to leave, and must not change the cache. */
  onDrop: ((slot: Slot, cause: RemovalCause) => void) | undefined;
  /** Hears the hash of each key whose entry is about to be replaced, or to leave but by a clear. It must not call the cache. */
  onOutdated: ((keyHash: number) => void) | undefined;

  private readonly clears = new PendingClears(this.tree, this.refs);
  private readonly levelNumbers = new IntColumn(this.table);
  private readonly weights = new IntColumn(this.table);
  private readonly ownTtlFlags = new IntColumn();
  private readonly fetchTimes = new FloatColumn();
  private readonly levels: (Level | undefined)[] = [];
  private readonly unusedLevelNumbers = new RowPool();
  private readonly policyColumns: PolicyColumns = {
    links: new Links(),
    marks: new IntColumn(this.table),
    hashOf: (slot: Slot): number => this.tree.hashOf(slot),
  };

  constructor(private readonly clock: Clock) {}

  /** The index's own memory, without the entries' bytes. */
  get bytes(): number {
    const slotBytes = this.entryCount * SLOT_BYTES + this.expiry.size * ExpiryQueue.BYTES_PER_SLOT;
    return this.tree.bytes + this.refs.bytes + slotBytes;
  }

  /** What an entry adds to `bytes`, ancestors and backends aside, since it shares those. */
  static bytesFor(key: DnKey, { ref, expiresAt }: EntryRecord): number {
    const comma = key.indexOf(",");
    const expiryBytes = expiresAt === Infinity ? 0 : ExpiryQueue.BYTES_PER_SLOT;
    return SLOT_BYTES + DnTree.bytesFor(comma < 0 ? key.length : comma) + RefIndex.bytesFor(ref) + expiryBytes;
  }

  addLevel(plan: LevelPlan, counts: LevelCounts): Level {
    const policy = createPolicy(plan.settings.policy, this.policyColumns);
    const level = new Level(plan, this.unusedLevelNumbers.take(), policy, counts);
    this.levels[level.number] = level;
    return level;
  }

  /** The level must be empty. */
  removeLevel(level: Level): void {
    this.levels[level.number] = undefined;
    this.unusedLevelNumbers.release(level.number);
  }

  /** The node that a key leads to. It may be a mere ancestor, or a slot that `isLive` will drop. */
  locate(key: EntryKey, guess?: Node): Node {
    return typeof key === "string" ? this.tree.find(key, guess) : this.refs.find(key);
  }

  isSlot(node: Node): boolean {
    return this.levelNumbers.get(node) !== NONE;
  }

  /** Whether a node holds an entry that may be served. One that has expired or was cleared is dropped. */
  isLive(node: Node): boolean {
    if (!this.isSlot(node)) return false;
    const expiresAt = this.expiry.deadlineOf(node);
    const isDead = (expiresAt !== Infinity && expiresAt <= this.clock.now()) || this.clears.covering(node);
    if (isDead) this.drop(node, "expired");
    return !isDead;
  }

  levelOf(slot: Slot): Level {
    return this.levels[this.levelNumbers.get(slot)] as Level;
  }

  weightOf(slot: Slot): number {
    return this.weights.get(slot);
  }

  /** Zero unless the entry came from the upstream directory in this run. */
  fetchedAt(slot: Slot): number {
    return this.fetchTimes.get(slot);
  }

  /** The encoded entry. If the store has lost it, the slot is dropped. */
  read(slot: Slot): Uint8Array | undefined {
    const encoded = this.levelOf(slot).store.read(slot);
    if (encoded === undefined) this.drop(slot, "damaged");
    return encoded;
  }

  /** As the entry spells it, or if the store has lost that, as its key does. */
  dnAt(slot: Slot): Dn {
    const key = this.tree.keyOf(slot);
    const encoded = this.levelOf(slot).store.read(slot);
    return { key, text: encoded === undefined ? key : dnOfEncoded(encoded) };
  }

  recordOf(slot: Slot): EntryRecord | undefined {
    const encoded = this.read(slot);
    if (encoded === undefined) return undefined;
    const hasOwnTtl = this.ownTtlFlags.get(slot) !== 0;
    return {
      encoded,
      ref: this.refs.refOf(slot),
      expiresAt: this.expiry.deadlineOf(slot),
      hasOwnTtl,
      fetchedAt: this.fetchedAt(slot),
    };
  }

  /**
   * Makes a node the slot of this record, in place of what it held. Within one level it keeps its
   * place in the policy. The caller moves the bytes, and sees to it that no other slot has the ID.
   */
  assign(node: Node, record: EntryRecord, level: Level, weight: number): void {
    const previous = this.isSlot(node) ? this.levelOf(node) : undefined;
    if (previous !== undefined) this.onOutdated?.(this.tree.hashOf(node));
    if (previous === level) {
      level.policy.replaced(node);
      level.weightBytes -= this.weights.get(node);
    } else {
      if (previous !== undefined) this.leave(node, previous);
      this.join(node, level);
    }
    level.weightBytes += weight;
    this.weights.set(node, weight);
    this.ownTtlFlags.set(node, Number(record.hasOwnTtl));
    this.fetchTimes.set(node, record.fetchedAt ?? 0);
    this.expiry.set(node, record.expiresAt);
    this.refs.delete(node);
    if (record.ref !== undefined) this.refs.add(node, record.ref);
  }

  drop(slot: Slot, cause: RemovalCause): void {
    const level = this.levelOf(slot);
    const clear = this.clears.covering(slot);
    this.onDrop?.(slot, clear === undefined ? cause : "cleared");
    if (clear === undefined) {
      this.onOutdated?.(this.tree.hashOf(slot));
      level.counts.removals[cause]++;
    } else if (this.expiry.deadlineOf(slot) <= clear.startedAt) {
      level.counts.removals.expired++;
    } else {
      level.counts.removals.cleared++;
      clear.removedCount++;
    }
    level.store.delete(slot);
    this.leave(slot, level);
    this.expiry.delete(slot);
    this.refs.delete(slot);
    this.ownTtlFlags.set(slot, 0);
    this.fetchTimes.set(slot, 0);
    this.weights.set(slot, 0);
    this.tree.prune(slot);
  }

  /** Puts the scope's entries out of reach in the first step, drops them in the others, and counts them. */
  *clear(scope: ClearScope): Steps<number> {
    const cut = "base" in scope ? this.detachSubtree(scope.base.key) : this.detachBackend(scope.backendId);
    if (cut === undefined) return 0;
    const clear = this.clears.begin(cut.detached, this.clock.now());
    for (const node of cut.nodes) {
      if (this.isSlot(node)) this.drop(node, "cleared");
      yield;
    }
    this.clears.end(cut.detached);
    return clear.removedCount;
  }

  private detachSubtree(base: DnKey): Cut | undefined {
    const top = this.tree.find(base);
    if (!this.isSlot(top) && this.tree.firstChildOf(top) === NONE) return undefined;
    this.tree.detach(top);
    return { detached: { branch: this.tree.branchOf(top) }, nodes: walk(this.tree, top) };
  }

  private detachBackend(backendId: string): Cut | undefined {
    const { backends } = this.refs;
    const backend = backends.detach(backendId);
    // Its row is given back only after the last step, or a new backend could take it and count as cleared.
    function* slots(): Generator<Slot, void> {
      while (backends.firstSlotOf(backend) !== NONE) yield backends.firstSlotOf(backend);
      backends.close(backend);
    }
    return backend === NONE ? undefined : { detached: { backend }, nodes: slots() };
  }

  private join(slot: Slot, level: Level): void {
    this.levelNumbers.set(slot, level.number);
    level.policy.add(slot);
    level.entryCount++;
    this.entryCount++;
  }

  private leave(slot: Slot, level: Level): void {
    this.levelNumbers.set(slot, NONE);
    level.policy.remove(slot);
    level.weightBytes -= this.weights.get(slot);
    level.entryCount--;
    this.entryCount--;
  }
}

interface Cut {
  readonly detached: Detached;
  readonly nodes: Iterable<Node>;
}
