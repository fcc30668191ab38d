import { type DitItem, DitMap } from "../dit/dit-map.js";
import { DitStorage } from "../dit/dit-storage.js";
import type { Schema } from "../ldap/schema/schema.js";
import { type SliceScheduler, type Steps, waitFor } from "../runtime/async/slice-scheduler.js";
import { Refusal } from "../runtime/refusal.js";

/** Bytes as a one-byte string, which costs a fraction of what a Buffer does. */
export type MapBytes = string;
export type MapItem = DitItem<MapBytes>;

export interface MapSummary {
  readonly name: string;
  readonly size: number;
  readonly sizeBytes: number;
}

export interface Removal {
  readonly size: number;
  /** Frees the next item and returns it. */
  take(): MapItem | undefined;
  /** Frees the items that were not taken. */
  finish(): Steps<void>;
}

interface NamedMap {
  readonly name: string;
  readonly items: DitMap<MapBytes>;
  itemBytes: number;
  chargedBytes: number;
  /** Set while a `putAll` is under way, which others must not see half done. */
  writing: Promise<void> | undefined;
}

/** What a map counts beside its items. It is more than a map takes, which also keeps the answer of `ListMaps` small. */
const MAP_BYTES = 7000;
const STRING_BYTES = 20;
/** A `putAll` of more items than this needs free memory for its own work, even if the map does not grow. */
const FEW_ITEMS = 10_000;

/** The maps of the `DitMap` service, which share one memory budget. A map exists only while it has items. */
export class NamedMaps {
  budgetBytes: number = Infinity;
  /** Says whether the process has memory to spare, whatever the budget. */
  hasRoom: () => boolean = () => true;
  usedBytes = 0;
  refusedPuts = 0;
  private readonly maps = new Map<string, NamedMap>();
  private readonly storage = new DitStorage<MapBytes>();
  private readonly empty = new DitMap<MapBytes>();

  constructor(
    private readonly schema: Schema,
    private readonly scheduler: SliceScheduler,
  ) {}

  get mapCount(): number {
    return this.maps.size;
  }

  /**
   * Waits for any running `putAll`, and returns the map for reading. Call it again after every pause, because another
   * `putAll` may have begun.
   */
  *read(name: string): Steps<DitMap<MapBytes>> {
    return (yield* this.whenIdle(name))?.items ?? this.empty;
  }

  *list(): Steps<MapSummary[]> {
    const summaries: MapSummary[] = [];
    for (const name of [...this.maps.keys()]) {
      const map = yield* this.whenIdle(name);
      if (map !== undefined) summaries.push({ name, size: map.items.size, sizeBytes: map.chargedBytes });
      yield;
    }
    return summaries;
  }

  /** Throws if the process cannot afford to hold this many items on their way to `putAll`. */
  checkRoomToHold(itemCount: number): void {
    if (this.canHold(itemCount)) return;
    this.refusedPuts++;
    throw atMemoryLimit();
  }

  /** Stores all the items or none, and returns the value that each replaced. Their DNs must be well formed. */
  *putAll(name: string, items: readonly MapItem[]): Steps<(MapBytes | undefined)[]> {
    const map = (yield* this.whenIdle(name)) ?? this.create(name);
    const replaced: (MapItem | undefined)[] = [];
    const bytesBefore = map.chargedBytes;
    let endWriting = (): void => {};
    map.writing = new Promise((resolve) => {
      endWriting = resolve;
    });
    try {
      for (const [dn, value] of items) {
        replaced.push(this.set(map, dn, value));
        // Allow some overshoot, because later items may replace large values and free memory again, but stop at double.
        if (this.usedBytes > 2 * this.budgetBytes && map.chargedBytes > 2 * bytesBefore) break;
        if (!this.canHold(replaced.length)) break;
        yield;
      }
      let refusal = map.chargedBytes > bytesBefore ? this.lackOfRoom() : undefined;
      if (replaced.length < items.length) refusal ??= atMemoryLimit();
      if (refusal === undefined) return replaced.map((item) => item?.[1]);
      yield* this.undo(map, items, replaced);
      this.refusedPuts++;
      throw refusal;
    } finally {
      map.writing = undefined;
      this.updateCharge(map);
      endWriting();
    }
  }

  *remove(name: string, dn: string): Steps<MapBytes | undefined> {
    const map = yield* this.whenIdle(name);
    return map && this.unset(map, dn)?.[1];
  }

  /** Removes a subtree in one step. The caller must run the removal's `finish`, or `abandon` it. */
  *detach(name: string, dn: string): Steps<Removal> {
    const map = yield* this.whenIdle(name);
    const { size, items } = (map?.items ?? this.empty).detachSubtree(dn);
    if (map !== undefined) this.updateCharge(map);
    const take = (): MapItem | undefined => {
      const item = items.next().value ?? undefined;
      if (map !== undefined) this.account(map, item, undefined);
      return item;
    };
    function* finish(): Steps<void> {
      while (take() !== undefined) yield;
    }
    return { size, take, finish };
  }

  abandon(removal: Removal): void {
    void this.scheduler.run(removal.finish());
  }

  private *whenIdle(name: string): Steps<NamedMap | undefined> {
    let map = this.maps.get(name);
    for (; map?.writing !== undefined; map = this.maps.get(name)) yield* waitFor(map.writing);
    return map;
  }

  private create(name: string): NamedMap {
    const map = {
      name,
      items: new DitMap([], this.schema, this.storage),
      itemBytes: 0,
      chargedBytes: 0,
      writing: undefined,
    };
    this.maps.set(name, map);
    return map;
  }

  private lackOfRoom(): Refusal | undefined {
    if (this.usedBytes > this.budgetBytes) {
      return new Refusal("exhausted", `the maps would outgrow max_map_size (${this.budgetBytes} bytes)`);
    }
    return this.hasRoom() ? undefined : atMemoryLimit();
  }

  private canHold(itemCount: number): boolean {
    return itemCount <= FEW_ITEMS || this.hasRoom();
  }

  private *undo(map: NamedMap, items: readonly MapItem[], replaced: readonly (MapItem | undefined)[]): Steps<void> {
    for (let i = replaced.length - 1; i >= 0; i--) {
      const previous = replaced[i];
      if (previous !== undefined) this.set(map, ...previous);
      else this.unset(map, (items[i] as MapItem)[0]);
      yield;
    }
  }

  private set(map: NamedMap, dn: string, value: MapBytes): MapItem | undefined {
    const previous = map.items.swap(dn, value);
    this.account(map, previous, [dn, value]);
    return previous;
  }

  private unset(map: NamedMap, dn: string): MapItem | undefined {
    const previous = map.items.take(dn);
    this.account(map, previous, undefined);
    return previous;
  }

  private account(map: NamedMap, gone: MapItem | undefined, added: MapItem | undefined): void {
    map.itemBytes += bytesOf(added) - bytesOf(gone);
    this.updateCharge(map);
  }

  private updateCharge(map: NamedMap): void {
    const bytes = map.itemBytes === 0 ? 0 : MAP_BYTES + map.items.treeBytes + map.itemBytes;
    this.usedBytes += bytes - map.chargedBytes;
    map.chargedBytes = bytes;
    if (map.items.isEmpty && map.writing === undefined && this.maps.get(map.name) === map) this.maps.delete(map.name);
  }
}

function atMemoryLimit(): Refusal {
  return new Refusal("exhausted", "the sidecar is at its memory limit");
}

function bytesOf(item: MapItem | undefined): number {
  if (item === undefined) return 0;
  const [dn, value] = item;
  const dnBytes = Buffer.byteLength(dn) === dn.length ? dn.length : 2 * dn.length;
  return 2 * STRING_BYTES + dnBytes + value.length;
}
