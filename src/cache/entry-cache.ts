import { NONE } from "../columns/column.js";
import type { Node } from "../dit/dn-tree.js";
import type { EntryRef } from "../gen/ditcache/v1/entry.js";
import type { DnKey } from "../ldap/dn.js";
import type { Clock } from "../runtime/clock.js";
import { allOf, andThen, type Eventually } from "../runtime/eventually.js";
import type { Pacer, Steps } from "../runtime/pacer.js";
import { ChangeLog } from "./change-log.js";
import { CacheCounts } from "./counts.js";
import { ExpirySweeper } from "./expiry-sweeper.js";
import { Levels, type Placement } from "./levels.js";
import type { ClearScope, Dn, EntryKey, EntryRecord, HeldEntry } from "./record.js";
import type { Slot } from "./slot.js";
import { SlotIndex } from "./slot-index.js";
import type { Store } from "./stores/store.js";

export interface Put {
  readonly key: DnKey;
  readonly encoded: Uint8Array;
  readonly ref?: EntryRef | undefined;
  /** Unset: the level's. */
  readonly ttlMs?: number | undefined;
  /** Makes the put a fill. */
  readonly fillToken?: string | undefined;
}

/**
 * The entry cache, as the `EntryCache` service describes it. Every call takes effect before it
 * returns. Whoever answers for a change waits for `settled()` first.
 */
export class EntryCache {
  readonly counts: CacheCounts = new CacheCounts();
  readonly index: SlotIndex;
  readonly levels: Levels;
  /** Who else, beside the stores, must know of a change before it is answered. */
  readonly witnesses: Pick<Store, "settled">[] = [];
  private readonly changes = new ChangeLog();
  private readonly sweeper: ExpirySweeper;

  constructor(
    private readonly clock: Clock,
    private readonly pacer: Pacer,
  ) {
    this.index = new SlotIndex(clock);
    this.levels = new Levels(this.index, clock);
    this.sweeper = new ExpirySweeper(this.index, this.levels, clock, pacer);
  }

  /** Reads an entry, and counts one hit or one miss. */
  get(key: EntryKey, guess?: Node): HeldEntry | undefined {
    const slot = this.slotAt(this.index.locate(key, guess));
    const held = this.read(slot);
    if (held === undefined) {
      this.countMiss();
    } else {
      const level = this.index.levelOf(slot);
      this.counts.hits++;
      level.counts.hits++;
      level.policy.hit(slot);
    }
    return held;
  }

  /**
   * Brings what these reads will need into the processor's cache, and returns a guess for each `get`.
   *
   * In a large cache a read mostly waits for memory, several times in a row. Here each step is a
   * tight loop over all keys, so that the processor has many of those waits under way at once.
   */
  prefetch(keys: readonly DnKey[]): Node[] {
    const nodes = this.index.tree.guessNodes(keys);
    for (const store of this.levels.stores) store.touch?.(nodes);
    return nodes;
  }

  countMiss(): void {
    this.counts.misses++;
    for (const level of this.levels.inService) level.counts.misses++;
  }

  /** As `get`, but counts nothing and leaves the eviction order alone. */
  peek(key: EntryKey): HeldEntry | undefined {
    return this.read(this.find(key));
  }

  /** As `peek`, for a node met on a walk of the tree. */
  peekAt(node: Node): HeldEntry | undefined {
    return this.read(this.slotAt(node));
  }

  has(key: EntryKey): boolean {
    return this.find(key) !== NONE;
  }

  refOf(key: DnKey): EntryRef | undefined {
    return this.index.refs.refOf(this.find(key));
  }

  /** The key of the entry's DN, if it is held. */
  keyOf(key: EntryKey): DnKey | undefined {
    const slot = this.find(key);
    return slot === NONE ? undefined : this.index.tree.keyOf(slot);
  }

  /** Take one before reading the source, and give it to the put that fills the miss. */
  issueFillToken(): string {
    return this.changes.issueToken();
  }

  put(put: Put): Placement {
    return this.counted(this.store(put, "replace"));
  }

  putIfAbsent(put: Put): Placement {
    return this.counted(this.store(put, "give way"));
  }

  /** Takes back an entry of the previous run. If two claim one DN or ID, a put was cut short, and neither is kept. */
  restore(key: DnKey, record: EntryRecord): void {
    if (record.expiresAt <= this.clock.now()) return;
    const rivals = new Set([this.liveSlot(key), record.ref === undefined ? NONE : this.liveSlot(record.ref)]);
    rivals.delete(NONE);
    for (const rival of rivals) this.index.drop(rival, "replaced");
    if (rivals.size === 0) this.levels.put(key, record, NONE);
    this.sweeper.schedule();
  }

  /** Says whether the entry was held. */
  remove({ key }: Dn): boolean {
    const slot = this.find(key);
    this.changes.entryChanged(key, this.index.refs.refOf(slot));
    if (slot !== NONE) this.index.drop(slot, "removed");
    return slot !== NONE;
  }

  /** Takes effect at once. The count of entries that were held follows when they are freed. */
  clear(scope: ClearScope): Eventually<number> {
    if ("base" in scope) this.changes.subtreeCleared(scope.base.key);
    else this.changes.backendCleared(scope.backendId);
    return this.pacer.run(this.levels.throttled(this.clearSteps(scope)));
  }

  /** Resolves once no restart can undo a call made so far. */
  settled(): Eventually<void> {
    return allOf([...this.levels.stores, ...this.witnesses], (each) => each.settled());
  }

  /** Holds back the answer to a write until it is settled. */
  whenSettled<Answer>(answer: Eventually<Answer>): Eventually<Answer> {
    return andThen(answer, (ready) => andThen(this.settled(), () => ready));
  }

  /** The node, if it holds an entry that the configuration in force lets us serve. Otherwise NONE. */
  slotAt(node: Node): Slot {
    if (!this.index.isLive(node)) return NONE;
    if (!this.index.levelOf(node).isRetired) return node;
    const isKept = this.levels.move(node);
    this.sweeper.schedule();
    return isKept ? node : NONE;
  }

  private find(key: EntryKey): Slot {
    return this.slotAt(this.index.locate(key));
  }

  private read(slot: Slot): HeldEntry | undefined {
    const { index } = this;
    const encoded = slot === NONE ? undefined : index.read(slot);
    if (encoded === undefined) return undefined;
    return { encoded, ref: index.refs.refOf(slot), sizeBytes: index.weightOf(slot), level: index.levelOf(slot).name };
  }

  private store({ key, encoded, ref, ttlMs, fillToken }: Put, ifHeld: "replace" | "give way"): Placement {
    if (fillToken !== undefined && this.changes.isOutdated(fillToken, key, ref)) return refused("outdated");
    if (ifHeld === "give way" && (this.has(key) || (ref !== undefined && this.has(ref)))) {
      return refused("already_present");
    }
    const isChange = ifHeld === "replace" && fillToken === undefined;
    const old = this.liveSlot(key);
    const sameId = ref === undefined ? NONE : this.liveSlot(ref);
    if (isChange) this.recordPut(key, ref, old, sameId);
    if (sameId !== NONE && sameId !== old) this.index.drop(sameId, "replaced");

    const expiresAt = ttlMs === undefined ? Infinity : this.clock.now() + ttlMs;
    const placement = this.levels.put(key, { encoded, ref, expiresAt, hasOwnTtl: ttlMs !== undefined }, old);
    this.sweeper.schedule();
    return placement;
  }

  /** As `find`, for an entry about to be replaced: moving it first could evict the other one that is. */
  private liveSlot(key: EntryKey): Slot {
    const node = this.index.locate(key);
    return this.index.isLive(node) ? node : NONE;
  }

  /** A put also touches the ID that its DN had, and the DN that its ID had. */
  private recordPut(key: DnKey, ref: EntryRef | undefined, old: Slot, sameId: Slot): void {
    this.changes.entryChanged(key, ref);
    if (old === sameId) return;
    if (old !== NONE) this.changes.entryChanged(key, this.index.refs.refOf(old));
    if (sameId !== NONE) this.changes.entryChanged(this.index.tree.keyOf(sameId), undefined);
  }

  private *clearSteps(scope: ClearScope): Steps<number> {
    const endings = this.levels.stores.map((store) => store.beginClear(scope));
    const removedCount = yield* this.index.clear(scope);
    for (const end of endings) end();
    return removedCount;
  }

  private counted(placement: Placement): Placement {
    this.counts.puts[placement.outcome]++;
    return placement;
  }
}

function refused(outcome: Placement["outcome"]): Placement {
  return { outcome, level: "" };
}
