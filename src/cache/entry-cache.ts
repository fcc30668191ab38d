import { NONE } from "../columns/column.js";
import type { Node } from "../dit/dn-tree.js";
import { walk } from "../dit/walk.js";
import type { EntryRef } from "../gen/ditcache/v1/entry.js";
import { type DnKey, isAtOrBelow } from "../ldap/dn/dn.js";
import { allOf, type Eventually } from "../runtime/async/eventually.js";
import type { SliceScheduler, Steps } from "../runtime/async/slice-scheduler.js";
import type { Clock } from "../runtime/clock.js";
import type { EncodedCachedEntry } from "../wire/cached-entry.js";
import { dnOfEncoded, hasDnText } from "../wire/encoded-entry.js";
import { ChangeLog } from "./change-log.js";
import { CacheCounts } from "./counts.js";
import { FetchedEntries, type Terms } from "./fetched-entries.js";
import type { Slot } from "./index/slot.js";
import { SlotIndex } from "./index/slot-index.js";
import { ExpirySweeper } from "./levels/expiry-sweeper.js";
import type { Level } from "./levels/level.js";
import { Levels, type Placement } from "./levels/levels.js";
import { Notes } from "./notes.js";
import type { Change, ClearScope, Dn, EntryInfo, EntryKey, EntryRecord, HeldEntry, Hint } from "./record.js";
import { nodesIn, type Scope } from "./search.js";
import type { Store } from "./stores/store.js";

export interface Put {
  readonly key: DnKey;
  readonly encoded: Uint8Array;
  readonly ref?: EntryRef | undefined;
  /** Unset: the level's. */
  readonly ttlMs?: number | undefined;
  /** Makes the put a fill. */
  readonly fillToken?: string | undefined;
  /** For an entry that a source supplied. The level's `ttl` may bring it forward. */
  readonly expiresAt?: number | undefined;
  /** Set for an entry of the upstream directory. */
  readonly fetchedAt?: number | undefined;
  /** For such an entry, what `fetched.withTermsOf` gave. */
  readonly terms?: Terms | undefined;
}

/**
 * The entry cache, as the `EntryCache` service describes it. Every call takes effect before it
 * returns. Before a client is told that its change was made, wait for `settled()`.
 */
export class EntryCache {
  readonly counts: CacheCounts = new CacheCounts();
  readonly levels: Levels;
  readonly fetched: FetchedEntries;
  readonly notes: Notes;
  /** What else, beside the stores, must confirm that a change is durable before it is answered. */
  readonly durabilityChecks: Pick<Store, "settled">[] = [];
  /** They hear of each change in the step in which it takes effect, and must not call the cache. */
  readonly listeners: ((change: Change) => void)[] = [];
  /** At and below this, only the upstream directory supplies entries. */
  reservedBase: DnKey | undefined;
  private readonly index: SlotIndex;
  private readonly changes = new ChangeLog();
  private readonly sweeper: ExpirySweeper;

  constructor(
    private readonly clock: Clock,
    private readonly scheduler: SliceScheduler,
  ) {
    this.index = new SlotIndex(clock);
    this.levels = new Levels(this.index, clock);
    this.notes = new Notes(this.levels);
    this.sweeper = new ExpirySweeper(this.index, this.levels, clock, scheduler);
    this.fetched = new FetchedEntries(this.index, (node) => this.readAt(node), scheduler);
  }

  get entryCount(): number {
    return this.index.entryCount;
  }

  /** The listener hears `hashOfKey` of each entry that leaves or is replaced, change or not. A clear is only announced. */
  set onOutdated(listener: ((keyHash: number) => void) | undefined) {
    this.index.onOutdated = listener;
  }

  /** Reads an entry, and counts one hit or one miss. One that `isWanted` turns down is a miss. */
  get(key: EntryKey, hint?: Hint, isWanted?: (encoded: Uint8Array) => boolean): HeldEntry | undefined {
    const slot = this.slotAt(this.index.locate(key, hint));
    const held = this.read(slot);
    if (held === undefined || isWanted?.(held.encoded) === false) return void this.countMiss();
    this.countHit(slot, this.index.levelOf(slot));
    return held;
  }

  /**
   * The fast path of `get`. If the hinted entry spells its DN exactly as these bytes do, it must be the right one, so no
   * key is needed. Otherwise it returns undefined, and counts nothing. Copy the entry before the next read.
   */
  getAsSpelled(hint: Hint, bytes: Uint8Array, start: number, end: number): EncodedCachedEntry | undefined {
    const { index } = this;
    const slot = this.slotAt(hint);
    const level = slot === NONE ? undefined : index.levelOf(slot);
    // A wrong guess would cost a second read from the disk.
    if (level === undefined || level.settings.type === "disk") return undefined;
    const encoded = level.store.read(slot, true);
    if (encoded === undefined || !hasDnText(encoded, bytes, start, end)) return undefined;
    this.countHit(slot, level);
    return { encoded, ref: index.refs.lightRefOf(slot), sizeBytes: index.weightOf(slot), level: level.name };
  }

  /** A hint for each of a run of gets. They are found together, so that their waits for main memory overlap. */
  hintsFor(bytes: Uint8Array, dnBounds: readonly number[]): Hint[] {
    return this.index.tree.guessNodes(bytes, dnBounds);
  }

  countMiss(): void {
    this.counts.misses++;
    for (const level of this.levels.inService) level.counts.misses++;
  }

  /** As `get`, but counts nothing and leaves the eviction order alone. */
  peek(key: EntryKey): HeldEntry | undefined {
    return this.read(this.find(key));
  }

  /** What is known of a held entry without reading it from its store. */
  infoOf(key: EntryKey, hint?: Hint): EntryInfo | undefined {
    return this.infoAt(this.index.locate(key, hint));
  }

  /** As `infoOf` for whichever entry the hint leads to. */
  infoAt(hint: Hint): EntryInfo | undefined {
    const { index } = this;
    const slot = this.slotAt(hint);
    if (slot === NONE) return undefined;
    const expiresAt = index.expiry.deadlineOf(slot);
    return { hint: slot, sizeBytes: index.weightOf(slot), expiresAt, fetchedAt: index.fetchedAt(slot) };
  }

  /** Peeks at each entry in a scope. It yields `undefined` for a DN that is not held, so that the caller can pause. */
  *scan(base: DnKey, scope: Scope): Generator<HeldEntry | undefined, void> {
    const { tree } = this.index;
    for (const node of nodesIn(tree, tree.find(base), scope)) yield this.readAt(node);
  }

  /** As `scan`, for the entries of one level. It walks the tree, since a policy's order changes under a slow reader. */
  *scanLevel(name: string): Generator<HeldEntry | undefined, void> {
    const { index } = this;
    for (const node of walk(index.tree, index.tree.root))
      yield this.slotAt(node) !== NONE && index.levelOf(node).name === name ? this.readAt(node) : undefined;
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

  hasChangedSince(fillToken: string, key: DnKey): boolean {
    return this.changes.isOutdated(fillToken, key, undefined);
  }

  put(put: Put): Placement {
    return this.counted(this.store(put, "replace"));
  }

  putIfAbsent(put: Put): Placement {
    return this.counted(this.store(put, "keep"));
  }

  /** Restores an entry from disk. If two have the same DN or ID, a crash interrupted a put, and neither is kept. */
  restore(key: DnKey, record: EntryRecord): void {
    if (record.expiresAt <= this.clock.now()) return;
    const conflicts = new Set([this.liveSlot(key), record.ref === undefined ? NONE : this.liveSlot(record.ref)]);
    conflicts.delete(NONE);
    for (const conflict of conflicts) this.index.drop(conflict, "replaced");
    if (conflicts.size === 0) this.levels.put(key, record, NONE);
    this.sweeper.schedule();
  }

  /** Says whether the entry was held. With "put", its source has a new version, which `ref` may now name. */
  remove(dn: Dn, type: "removed" | "put" = "removed", ref?: EntryRef): boolean {
    if (ref !== undefined) this.releaseId(dn.key, ref);
    return this.dropAndAnnounce({ type, dn });
  }

  /** As `remove`, for a change that the upstream directory's feed has reported. */
  invalidate(dn: Dn, type: "removed" | "put"): void {
    this.dropAndAnnounce({ type, dn, isFromFeed: true });
  }

  /** As `clear`, for a subtree that the upstream directory's feed has reported. */
  invalidateSubtree(base: Dn): void {
    void this.clearAndAnnounce({ base }, { type: "subtree_cleared", dn: base, isFromFeed: true });
  }

  /** Announces a change that outdates what applications have derived from entries, but no copy in the cache. */
  tellWatchers(type: "put" | "subtree_cleared", dn: Dn): void {
    this.announce({ type, dn, isForWatchers: true });
  }

  /** Takes effect at once. The count of entries that were held follows when they are freed. */
  clear(scope: ClearScope, type: "subtree_cleared" | "reset" = "subtree_cleared"): Eventually<number> {
    return this.clearAndAnnounce(scope, "base" in scope ? { type, dn: scope.base } : { type: "reset", dn: undefined });
  }

  /** Resolves once no restart can undo a call made so far. */
  settled(): Eventually<void> {
    return allOf([...this.levels.stores, ...this.durabilityChecks], (each) => each.settled());
  }

  /** The node, if it holds an entry that the configuration in force lets us serve. Otherwise NONE. */
  slotAt(node: Node): Slot {
    if (!this.index.isLive(node)) return NONE;
    if (!this.index.levelOf(node).isRetired) return node;
    const isKept = this.levels.move(node);
    this.sweeper.schedule();
    return isKept ? node : NONE;
  }

  private countHit(slot: Slot, level: Level): void {
    this.counts.hits++;
    level.counts.hits++;
    level.policy.hit(slot);
  }

  private find(key: EntryKey): Slot {
    return this.slotAt(this.index.locate(key));
  }

  private readAt(node: Node): HeldEntry | undefined {
    return this.read(this.slotAt(node));
  }

  private read(slot: Slot): HeldEntry | undefined {
    const { index } = this;
    const encoded = slot === NONE ? undefined : index.read(slot);
    if (encoded === undefined) return undefined;
    return { encoded, ref: index.refs.refOf(slot), sizeBytes: index.weightOf(slot), level: index.levelOf(slot).name };
  }

  private store(put: Put, ifHeld: "replace" | "keep"): Placement {
    const { key, encoded, ref, ttlMs, fillToken, fetchedAt } = put;
    if (fillToken !== undefined && this.changes.isOutdated(fillToken, key, ref)) return refused("outdated");
    if (ifHeld === "keep" && (this.has(key) || (ref !== undefined && this.has(ref)))) {
      return refused("already_present");
    }
    const isReserved =
      fetchedAt === undefined && this.reservedBase !== undefined && isAtOrBelow(key, this.reservedBase);
    const isChange = ifHeld === "replace" && (fillToken === undefined || isReserved);
    const old = this.liveSlot(key);
    const sameId = ref === undefined ? NONE : this.liveSlot(ref);
    if (isReserved && old !== NONE) this.index.drop(old, "replaced");
    if (isChange) this.recordPut(put, isReserved ? NONE : old, sameId);
    if (sameId !== NONE && sameId !== old) this.index.drop(sameId, "replaced");
    if (isReserved) return refused("filtered");

    const expiresAt = ttlMs === undefined ? (put.expiresAt ?? Infinity) : this.clock.now() + ttlMs;
    const record = { encoded, ref, expiresAt, hasOwnTtl: ttlMs !== undefined, fetchedAt };
    const placement = this.levels.put(key, record, old);
    if (put.terms !== undefined && placement.outcome === "stored") this.fetched.setTerms(key, put.terms);
    this.sweeper.schedule();
    return placement;
  }

  /** As `find`, but leaves an entry in its retired level: moving it could evict another that this put replaces. */
  private liveSlot(key: EntryKey): Slot {
    const node = this.index.locate(key);
    return this.index.isLive(node) ? node : NONE;
  }

  /** A put also touches the ID that its DN had, and the DN that its ID had. */
  private recordPut({ key, encoded, ref }: Put, old: Slot, sameId: Slot): void {
    const { index, changes } = this;
    changes.entryChanged(key, ref);
    if (old !== sameId && old !== NONE) changes.entryChanged(key, index.refs.refOf(old));
    if (old !== sameId && sameId !== NONE) {
      const dn = index.dnAt(sameId);
      changes.entryChanged(dn.key, undefined);
      this.announce({ type: "removed", dn });
    }
    this.announce({ type: "put", dn: { key, text: dnOfEncoded(encoded) } });
  }

  private releaseId(newKey: DnKey, ref: EntryRef): void {
    const holder = this.liveSlot(ref);
    if (holder !== NONE && holder !== this.index.locate(newKey)) this.remove(this.index.dnAt(holder));
    this.changes.entryChanged(newKey, ref);
  }

  private dropAndAnnounce(change: Change & { readonly dn: Dn }): boolean {
    const slot = this.find(change.dn.key);
    this.changes.entryChanged(change.dn.key, this.index.refs.refOf(slot));
    if (slot !== NONE) this.index.drop(slot, "removed");
    this.announce(change);
    return slot !== NONE;
  }

  private clearAndAnnounce(scope: ClearScope, change: Change): Eventually<number> {
    if ("base" in scope) this.changes.subtreeCleared(scope.base.key);
    else this.changes.backendCleared(scope.backendId);
    // Nothing else runs between this and the clear's first step.
    this.announce(change);
    return this.scheduler.run(this.levels.throttled(this.clearSteps(scope)));
  }

  private announce(change: Change): void {
    for (const listener of this.listeners) listener(change);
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
