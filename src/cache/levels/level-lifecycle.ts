import type { Logger } from "pino";
import { NONE } from "../../columns/column.js";
import { keyOrNone } from "../../ldap/dn/dn.js";
import type { Schema } from "../../ldap/schema/schema.js";
import { SerialQueue } from "../../runtime/async/serial-queue.js";
import type { SliceScheduler, Steps } from "../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../runtime/clock.js";
import { invalid, Refusal } from "../../runtime/refusal.js";
import { causeOf } from "../../runtime/system-cause.js";
import type { Backends } from "../backends.js";
import type { EntryCache } from "../entry-cache.js";
import { bytesOf, type LevelSettings } from "../settings.js";
import { CompactStore } from "../stores/compact/compact-store.js";
import type { DataDirectory } from "../stores/disk/data-directory.js";
import { DiskStore } from "../stores/disk/disk-store.js";
import { availableBytesFor, freeBytesFor } from "../stores/disk/store-files.js";
import type { LevelPlan } from "./level.js";

export interface Dependencies {
  readonly memoryLimitBytes: number;
  readonly dataDirectory: DataDirectory | undefined;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
  readonly log: Logger;
}

export interface Moved {
  readonly keptCount: number;
  readonly droppedCount: number;
}

/** The most of the memory limit that a disk level's read cache may take, since the memory guard cannot shrink that. */
const BUFFER_SHARE = 0.25;
const ROOM_CHECK_MS = 30_000;

/** Opens the levels, swaps them while requests go on, and closes them. */
export class LevelLifecycle {
  private disks: DiskStore[] = [];
  /** For each store whose limit is a percentage, the room that it is a percentage of. */
  private readonly measuredRooms = new WeakMap<DiskStore, number>();
  private readonly queue = new SerialQueue();
  private readonly closing = new AbortController();

  constructor(
    private readonly cache: EntryCache,
    private readonly backends: Backends,
    private readonly deps: Dependencies,
  ) {}

  /** Why a disk level of this name could not open, if it could not. */
  async obstacleTo(level: string): Promise<string | undefined> {
    const { dataDirectory } = this.deps;
    if (dataDirectory === undefined) return "a disk level needs --data-dir";
    if (this.disks.some(({ options, isUsable }) => options.level === level && isUsable)) return undefined;
    return dataDirectory.checkLevel(level).then(() => undefined, cannotOpen);
  }

  /** Opens the first configuration, and restores what persistent levels hold. */
  start(levels: readonly LevelSettings[], signal: AbortSignal): Promise<void> {
    return this.queue.run(() => this.startNow(levels, signal));
  }

  /** If a level cannot open, it throws and nothing has changed. `onSwitch` runs in the step of the switch. */
  swap(levels: readonly LevelSettings[], onSwitch?: () => void): Promise<Moved> {
    return this.queue.run(() => this.swapNow(levels, onSwitch));
  }

  /** Aborts a swap and waits for it. A swap that went on would see the closed stores as failed, and discard them. */
  close(): Promise<void> {
    this.closing.abort(new Refusal("unavailable", "the sidecar is stopping"));
    return this.queue.run(async () => {
      await Promise.all(this.disks.map((disk) => disk.close()));
      await this.deps.dataDirectory?.leave();
    });
  }

  private async startNow(levels: readonly LevelSettings[], signal: AbortSignal): Promise<void> {
    const { dataDirectory, clock, log } = this.deps;
    await dataDirectory?.enter(clock, log);
    if (dataDirectory !== undefined)
      this.cache.durabilityChecks.push({ settled: (): void => dataDirectory.assertChangesDurable() });

    const stores = levels.map((settings) => this.diskFor(settings));
    this.use(stores.filter((store) => store !== undefined));
    await Promise.all(this.disks.map((disk) => disk.openAtStart()));
    const removed = await dataDirectory?.removeStoresExcept(this.disks.map(({ directory }) => directory ?? ""));
    for (const directory of removed ?? []) log.info({ directory }, "removed a store that is no longer in service");
    this.cache.levels.switchTo(await this.plan(levels, stores));
    await this.restore(signal);
    if (dataDirectory !== undefined) this.checkRoomLater();
  }

  private async swapNow(levels: readonly LevelSettings[], onSwitch?: () => void): Promise<Moved> {
    const { signal } = this.closing;
    signal.throwIfAborted();
    const stores = levels.map((settings) => this.diskFor(settings));
    const wanted = stores.filter((store) => store !== undefined);
    const added = wanted.filter((store) => !this.disks.includes(store));
    let plans: LevelPlan[];
    try {
      for (const store of added) {
        await store.openEmpty().catch((error: unknown) => {
          throw invalid(`levels[${stores.indexOf(store)}]`, cannotOpen(error));
        });
      }
      plans = await this.plan(levels, stores);
      signal.throwIfAborted();
    } catch (error) {
      await Promise.all(added.map((store) => store.discard()));
      throw error;
    }

    this.use([...this.disks, ...added]);
    for (const store of added) this.backends.copyTo(store);
    this.cache.levels.switchTo(plans);
    onSwitch?.();
    await this.deps.scheduler.run(this.cache.levels.throttled(this.emptyRetiredLevels()), { signal });

    // A store stays in use until it is discarded, or a change could be answered while its deletions still wait.
    await Promise.all(this.disks.filter((disk) => !wanted.includes(disk)).map((disk) => disk.discard()));
    this.use(wanted);
    await this.cache.settled();
    const { tried, dropped } = this.cache.levels.moves;
    return { keptCount: Math.max(0, tried - dropped), droppedCount: dropped };
  }

  private use(disks: DiskStore[]): void {
    this.disks = disks;
    this.cache.levels.stores = [this.cache.levels.memoryStore, ...disks];
  }

  /** The open store that suits a disk level, or else a new one that is not open yet. */
  private diskFor({ name, type, disabled, persistent, bufferSize }: LevelSettings): DiskStore | undefined {
    const { dataDirectory, memoryLimitBytes, clock, log, scheduler } = this.deps;
    if (type !== "disk" || disabled || dataDirectory === undefined) return undefined;
    const bufferBytes = Math.min(bytesOf(bufferSize, memoryLimitBytes), Math.floor(BUFFER_SHARE * memoryLimitBytes));
    const open = this.disks.find(
      ({ options }) =>
        options.level === name && options.isPersistent === persistent && options.bufferBytes === bufferBytes,
    );
    return (
      open ??
      new DiskStore({
        level: name,
        isPersistent: persistent,
        bufferBytes,
        dataDirectory: dataDirectory,
        clock,
        log: log.child({ cacheLevel: name }),
        onLoss: (store: DiskStore): void => void scheduler.run(this.cache.levels.dropLostEntries(store)),
        onRecovery: (store: DiskStore): void => this.backends.copyTo(store),
      })
    );
  }

  private checkRoomLater(): void {
    this.deps.clock.after(ROOM_CHECK_MS, () => {
      if (this.closing.signal.aborted) return;
      // If it fails, the old limits stay.
      this.queue.run(() => this.growIntoFreedRoom()).catch(() => {});
      this.checkRoomLater();
    });
  }

  /** A limit that was measured while the disk was full would otherwise stay tiny for good. */
  private async growIntoFreedRoom(): Promise<void> {
    for (const store of this.disks) {
      const freeBytes = await freeBytesFor(store.options.dataDirectory.pathOf(store.options.level));
      if (freeBytes <= 2 * (this.measuredRooms.get(store) ?? Infinity)) continue;
      await this.swapNow(this.cache.levels.all.map(({ settings }) => settings));
      return;
    }
  }

  private plan(levels: readonly LevelSettings[], stores: readonly (DiskStore | undefined)[]): Promise<LevelPlan[]> {
    const { memoryStore } = this.cache.levels;
    return Promise.all(
      levels.map(async (settings, i) => {
        const store = stores[i];
        if (store === undefined)
          return {
            settings,
            store: settings.compact ? new CompactStore(memoryStore) : memoryStore,
            maxBytes: bytesOf(settings.maxSize, this.deps.memoryLimitBytes),
          };
        const roomBytes = await availableBytesFor(store.options.dataDirectory.pathOf(settings.name)).catch(() => 0);
        this.measuredRooms.set(store, "share" in settings.maxSize ? roomBytes : Infinity);
        return { settings, store, maxBytes: Math.max(1, bytesOf(settings.maxSize, roomBytes)) };
      }),
    );
  }

  private async restore(signal: AbortSignal): Promise<void> {
    const { cache, deps } = this;
    const restored = this.disks.filter((disk) => disk.wasRestored);
    this.backends.restore(restored.map((disk) => disk.generations));
    for (const disk of restored) {
      cache.notes.restore(disk.takeNotes());
      await disk.restore({
        keyOf: (dn: string) => keyOrNone(dn, deps.schema),
        place: (key, record) => cache.restore(key, record),
        shouldContinue: async (): Promise<boolean> => {
          await cache.levels.roomToWrite();
          return !signal.aborted;
        },
      });
    }
    signal.throwIfAborted();
    if (restored.length > 0) deps.log.info({ entries: cache.entryCount }, "restored");
  }

  /** In the order of eviction, so that if the new limits are tighter, the right entries stay. */
  private *emptyRetiredLevels(): Steps<void> {
    const { levels } = this.cache;
    for (const level of levels.retired) {
      while (level.entryCount > 0) {
        this.cache.slotAt(level.policy.victim(NONE));
        yield;
      }
    }
    levels.forgetEmptied();
  }
}

function cannotOpen(error: unknown): string {
  return `the disk level cannot open: ${causeOf(error)}`;
}
