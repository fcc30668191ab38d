import { NONE } from "../../columns/column.js";
import type { Node } from "../../dit/dn-tree.js";
import { walk } from "../../dit/walk.js";
import type { DnKey } from "../../ldap/dn/dn.js";
import type { EntryView } from "../../ldap/entry.js";
import { allOf, type Eventually } from "../../runtime/async/eventually.js";
import { type Steps, waitFor } from "../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../runtime/clock.js";
import { EncodedEntryView } from "../../wire/entry-view.js";
import { asBuffer } from "../../wire/message-reader.js";
import { LevelCounts, type PutOutcome, type RemovalCause } from "../counts.js";
import type { Slot } from "../index/slot.js";
import { SlotIndex } from "../index/slot-index.js";
import type { EntryRecord } from "../record.js";
import type { LevelType } from "../settings.js";
import { MemoryStore } from "../stores/memory.js";
import type { Store } from "../stores/store.js";
import type { Level, LevelPlan } from "./level.js";

export interface Placement {
  readonly outcome: PutOutcome;
  /** The level that holds the entry, or the null level that took it. Otherwise empty. */
  readonly level: string;
}

/** The order in which levels lose entries when the process is short of memory. */
const SHEDDING_ORDER: readonly LevelType[] = ["soft", "memory", "disk"];

/** The levels in their order: which one takes an entry, and which entries are evicted to make room. */
export class Levels {
  /** As configured, disabled ones included. */
  all: readonly Level[] = [];
  inService: readonly Level[] = [];
  /** Levels of an earlier configuration that still hold entries. */
  retired: readonly Level[] = [];
  /** All memory and soft levels share it. */
  readonly memoryStore: MemoryStore;
  stores: readonly Store[] = [];
  /** The memory that the cache may use, whatever the levels' own limits add up to. */
  allowanceBytes: number = Infinity;
  /** Since the last switch: the entries moved, and those lost on the way or pushed out by them. */
  moves = { tried: 0, dropped: 0 };
  onSwitch: (() => void) | undefined;

  constructor(
    private readonly index: SlotIndex,
    private readonly clock: Clock,
  ) {
    this.memoryStore = new MemoryStore(index.table);
  }

  get memoryBytes(): number {
    let bytes = this.index.bytes;
    for (const store of this.stores) bytes += store.memoryBytes;
    for (const { store } of this.all) bytes += store.sharedBytes ?? 0;
    for (const { store } of this.retired) bytes += store.sharedBytes ?? 0;
    return bytes;
  }

  /** Puts new levels in service, in one step. The entries stay in the retired ones until they are moved. */
  switchTo(plans: readonly LevelPlan[]): void {
    const countsByName = new Map(this.all.map((level) => [level.name, level.counts]));
    for (const level of this.all) level.isRetired = true;
    this.retired = [...this.retired, ...this.all];
    this.all = plans.map((plan) =>
      this.index.addLevel(plan, countsByName.get(plan.settings.name) ?? new LevelCounts()),
    );
    this.inService = this.all.filter((level) => !level.settings.disabled);
    this.moves = { tried: 0, dropped: 0 };
    this.forgetEmptied();
    this.onSwitch?.();
  }

  forgetEmptied(): void {
    for (const level of this.retired) if (level.entryCount === 0) this.index.removeLevel(level);
    this.retired = this.retired.filter((level) => level.entryCount > 0);
  }

  /** The first level whose filters accept the entry. */
  choose(encoded: Uint8Array): Level | undefined {
    let entry: EntryView | undefined;
    for (const level of this.inService) {
      if (level.takesAll) return level;
      entry ??= new EncodedEntryView(asBuffer(encoded));
      if (level.accepts(entry)) return level;
    }
    return undefined;
  }

  /** Stores a record in place of `old`, which is gone afterwards whatever the outcome. */
  put(key: DnKey, given: EntryRecord, old: Slot): Placement {
    const { memoryBytes } = this;
    const fit = this.fit(key, given);
    if ("outcome" in fit) {
      if (old !== NONE) this.index.drop(old, "replaced");
      return fit;
    }
    if (old !== NONE) {
      const { store, counts } = this.index.levelOf(old);
      store.delete(old);
      counts.removals.replaced++;
    }
    const slot = old === NONE ? this.index.tree.findOrAdd(key) : old;
    const savedBytes = fit.level.store.add(slot, fit.record);
    return this.assignAndEvict(slot, fit, savedBytes, memoryBytes);
  }

  /** Moves a live entry from its retired level to the one that now accepts it. False if none does. */
  move(slot: Slot): boolean {
    const { entryCount } = this.index;
    const isKept = this.moveToNewLevel(slot);
    this.moves.tried++;
    this.moves.dropped += entryCount - this.index.entryCount;
    return isKept;
  }

  /** After a store has lost its content. Reading a lost entry drops it. */
  *dropLostEntries(store: Store): Steps<void> {
    const { index } = this;
    for (const node of walk(index.tree, index.tree.root)) {
      if (index.isSlot(node) && index.levelOf(node).store === store) index.read(node);
      yield;
    }
  }

  /** For bulk work and for fills, which must not queue writes faster than a disk takes them. */
  roomToWrite(): Eventually<void> {
    return allOf(this.stores, (store) => store.roomToWrite());
  }

  /** Runs the steps, and waits for `roomToWrite` after each. They must have no waits of their own. */
  *throttled<Result>(steps: Steps<Result>): Steps<Result> {
    for (let step = steps.next(); ; step = steps.next()) {
      if (step.done) return step.value;
      const room = this.roomToWrite();
      if (room === undefined) yield;
      else yield* waitFor(room);
    }
  }

  /** Evicts one entry to free memory, trying the types of level in `SHEDDING_ORDER` up to `lastType`. */
  shedOne(lastType: LevelType, spared: Slot = NONE): boolean {
    for (const type of SHEDDING_ORDER) {
      const largest = this.largestOfType(type, spared);
      if (largest !== undefined) return this.evictOne(largest, "low_memory", spared);
      if (type === lastType) break;
    }
    return false;
  }

  evictOne(level: Level, cause: RemovalCause, spared: Slot = NONE): boolean {
    const victim = level.policy.victim(this.holds(level, spared) ? spared : NONE);
    if (victim !== NONE && this.index.isLive(victim)) this.index.drop(victim, cause);
    return victim !== NONE;
  }

  private moveToNewLevel(slot: Slot): boolean {
    const { memoryBytes } = this;
    const { store } = this.index.levelOf(slot);
    const held = this.index.recordOf(slot);
    if (held === undefined) return false;
    const fit = this.fit(this.index.tree.keyOf(slot), held);
    if ("outcome" in fit) {
      this.index.drop(slot, "reconfigured");
      return false;
    }
    // Each compact level has a store of its own, so an entry that stays in its store has saved nothing.
    let savedBytes = 0;
    if (fit.level.store !== store || fit.record.expiresAt !== held.expiresAt) {
      const encoded = Buffer.from(held.encoded);
      store.delete(slot);
      savedBytes = fit.level.store.add(slot, { ...fit.record, encoded });
    }
    return this.assignAndEvict(slot, fit, savedBytes, memoryBytes).outcome === "stored";
  }

  private fit(key: DnKey, given: EntryRecord): Fit | Placement {
    const level = this.choose(given.encoded);
    if (level === undefined || level.settings.type === "null") return { outcome: "filtered", level: level?.name ?? "" };
    const record = this.withTtlOf(level, given);
    const weight = level.store.weigh(record, SlotIndex.bytesFor(key, record));
    return weight > level.maxBytes || !level.store.isUsable ? NO_ROOM : { level, record, weight };
  }

  private withTtlOf({ settings }: Level, record: EntryRecord): EntryRecord {
    if (record.hasOwnTtl || settings.ttlMs === Infinity) return record;
    return { ...record, expiresAt: Math.min(record.expiresAt, this.clock.now() + settings.ttlMs) };
  }

  private assignAndEvict(
    slot: Node,
    { level, record, weight }: Fit,
    savedBytes: number,
    memoryBytesBefore: number,
  ): Placement {
    this.index.assign(slot, record, level, weight - savedBytes);
    while (level.isOverfull) {
      // In a tiny compact level, an entry and its template may not fit even alone.
      if (!this.evictOne(level, "evicted", slot)) return this.refuse(slot, "evicted");
    }

    // Above the allowance, evict only as much as this put added. The memory guard evicts the rest, in slices.
    while (this.memoryBytes > Math.max(this.allowanceBytes, memoryBytesBefore)) {
      if (!this.shedOne(level.settings.type === "soft" ? "soft" : "disk", slot)) return this.refuse(slot, "low_memory");
    }
    return { outcome: "stored", level: level.name };
  }

  private refuse(slot: Slot, cause: RemovalCause): Placement {
    this.index.drop(slot, cause);
    return NO_ROOM;
  }

  private largestOfType(type: LevelType, spared: Slot): Level | undefined {
    let largest: Level | undefined;
    for (const level of [...this.retired, ...this.inService]) {
      if (level.settings.type !== type || level.entryCount === Number(this.holds(level, spared))) continue;
      if (largest === undefined || level.sizeBytes > largest.sizeBytes) largest = level;
    }
    return largest;
  }

  private holds(level: Level, slot: Slot): boolean {
    return slot !== NONE && this.index.levelOf(slot) === level;
  }
}

interface Fit {
  readonly level: Level;
  readonly record: EntryRecord;
  readonly weight: number;
}

const NO_ROOM: Placement = { outcome: "no_room", level: "" };
