import type { DitMap } from "../dit/dit-map.js";
import type { MapBytes, MapItem, MapSummary, NamedMaps } from "../maps/named-maps.js";
import type { Steps } from "../runtime/async/slice-scheduler.js";
import type { ItemSink } from "./caller.js";

/** What a reader may do with a map. */
export type MapView = Omit<DitMap<MapBytes>, "set" | "swap" | "take" | "delete" | "clear" | "detachSubtree">;

/** The operations of the `DitMap` service. They run in steps, since any of them may have to wait for a large `putAll`. */
export class Maps {
  constructor(private readonly maps: NamedMaps) {}

  /** For a query that needs no pause. */
  *query<Answer>(name: string, ask: (map: MapView) => Answer): Steps<Answer> {
    return ask(yield* this.maps.read(name));
  }

  *containsValue(name: string, value: MapBytes): Steps<boolean> {
    for (const stored of (yield* this.maps.read(name)).values()) {
      if (stored === value) return true;
      yield;
      yield* this.maps.read(name);
    }
    return false;
  }

  /** Sends what `select` yields. A `limit` of zero means no limit. */
  *list<Item>(
    name: string,
    select: (map: MapView) => Iterable<Item>,
    limit: number,
    send: ItemSink<Item>,
  ): Steps<void> {
    let left = limit || Infinity;
    for (const item of select(yield* this.maps.read(name))) {
      yield* send(item);
      if (--left === 0) break;
      yield* this.maps.read(name);
    }
  }

  summaries(): Steps<MapSummary[]> {
    return this.maps.list();
  }

  /** Returns the value that it replaced. */
  *put(name: string, item: MapItem): Steps<MapBytes | undefined> {
    return (yield* this.maps.putAll(name, [item]))[0];
  }

  /** Stores all the items or none. */
  *putAll(name: string, items: readonly MapItem[]): Steps<void> {
    yield* this.maps.putAll(name, items);
  }

  /** Call this while the items of a `putAll` are being decoded. It throws if memory is too short for so many. */
  checkRoomToHold(itemCount: number): void {
    this.maps.checkRoomToHold(itemCount);
  }

  remove(name: string, dn: string): Steps<MapBytes | undefined> {
    return this.maps.remove(name, dn);
  }

  /** Counts the items that it removed. */
  *clear(name: string): Steps<number> {
    const removal = yield* this.maps.detach(name, "");
    yield* removal.finish();
    return removal.size;
  }

  /** Removes the subtree in one step, and hands over its size and items. Those that `report` leaves are freed later. */
  *removeSubtree(
    name: string,
    dn: string,
    report: (size: number, items: Iterable<MapItem>) => Steps<void>,
  ): Steps<void> {
    const removal = yield* this.maps.detach(name, dn);
    function* items(): Generator<MapItem, void> {
      for (let item = removal.take(); item !== undefined; item = removal.take()) yield item;
    }
    try {
      yield* report(removal.size, items());
    } finally {
      this.maps.abandon(removal);
    }
  }
}
