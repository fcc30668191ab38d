import type { Item, MapValue } from "../gen/ditcache/v1/dit_map.js";
import type { Connection } from "./connection.js";
import { bufferOf } from "./messages.js";
import type { CallOptions } from "./pending-call.js";
import { RPCS } from "./rpcs.js";

/** A value that was put as a string is returned as a string, and one that was put as bytes is returned as bytes. */
export type Value = string | Uint8Array;

export type MapItem = [dn: string, value: Value];

export interface ListOptions extends CallOptions {
  /** The most to return. Unset: all. */
  readonly limit?: number | undefined;
}

type Listing = "listSubtree" | "listChildren" | "listClosestSubordinates";

/** One named map of the `DitMap` service, whose comments in `proto/` specify each method. */
export class MapClient {
  constructor(
    private readonly connection: Connection,
    private readonly map: string,
  ) {}

  async size(options?: CallOptions): Promise<number> {
    return Number((await this.connection.unary(RPCS.size, { map: this.map }, options)).size);
  }

  async containsKey(dn: string, options?: CallOptions): Promise<boolean> {
    return (await this.connection.unary(RPCS.containsKey, { map: this.map, dn }, options)).present;
  }

  async containsValue(value: Value, options?: CallOptions): Promise<boolean> {
    const request = { map: this.map, value: valueMessage(value) };
    return (await this.connection.unary(RPCS.containsValue, request, options)).present;
  }

  async get(dn: string, options?: CallOptions): Promise<Value | undefined> {
    return (await this.connection.unary(RPCS.get, { map: this.map, dn }, options)).value?.kind?.value;
  }

  /** Returns the previous value. */
  async put(dn: string, value: Value, options?: CallOptions): Promise<Value | undefined> {
    const request = { map: this.map, dn, value: valueMessage(value) };
    return (await this.connection.unary(RPCS.put, request, options)).previous?.kind?.value;
  }

  async putAll(pairs: Iterable<Readonly<MapItem>>, options?: CallOptions): Promise<void> {
    const items = Array.from(pairs, ([dn, value]) => ({ dn, value: valueMessage(value) }));
    await this.connection.unary(RPCS.putAll, { map: this.map, items }, options);
  }

  /** Returns the previous value. */
  async remove(dn: string, options?: CallOptions): Promise<Value | undefined> {
    return (await this.connection.unary(RPCS.remove, { map: this.map, dn }, options)).previous?.kind?.value;
  }

  async clear(options?: CallOptions): Promise<number> {
    return Number((await this.connection.unary(RPCS.clearMap, { map: this.map }, options)).removedCount);
  }

  async getBaseDn(dn: string, options?: CallOptions): Promise<MapItem | undefined> {
    const { base } = await this.connection.unary(RPCS.getBaseDn, { map: this.map, dn }, options);
    return base && pairOf(base);
  }

  async containsSubtree(dn: string, options?: CallOptions): Promise<boolean> {
    return (await this.connection.unary(RPCS.containsSubtree, { map: this.map, dn }, options)).present;
  }

  async hasSubordinate(dn: string, options?: CallOptions): Promise<boolean> {
    return (await this.connection.unary(RPCS.hasSubordinate, { map: this.map, dn }, options)).present;
  }

  listSubtree(dn: string, options?: ListOptions): AsyncGenerator<MapItem, void> {
    return this.list("listSubtree", dn, options);
  }

  listChildren(dn: string, options?: ListOptions): AsyncGenerator<MapItem, void> {
    return this.list("listChildren", dn, options);
  }

  listClosestSubordinates(dn: string, options?: ListOptions): AsyncGenerator<MapItem, void> {
    return this.list("listClosestSubordinates", dn, options);
  }

  async *computeChildrenDns(dn: string, options?: ListOptions): AsyncGenerator<string, void> {
    const request = { map: this.map, dn, limit: options?.limit ?? 0 };
    for await (const { dns } of this.connection.stream(RPCS.computeChildrenDns, request, options)) yield* dns;
  }

  /** Returns the number of items that it removed. */
  async removeSubtree(dn: string, options?: CallOptions): Promise<number> {
    const request = { map: this.map, dn, returnRemoved: false };
    let count = 0;
    for await (const { removedCount } of this.connection.stream(RPCS.removeSubtree, request, options))
      count = Number(removedCount);
    return count;
  }

  /** As `removeSubtree`, but returns the items. */
  async takeSubtree(dn: string, options?: CallOptions): Promise<MapItem[]> {
    const request = { map: this.map, dn, returnRemoved: true };
    const pages: MapItem[][] = [];
    for await (const { items } of this.connection.stream(RPCS.removeSubtree, request, options))
      pages.push(items.map(pairOf));
    return pages.flat();
  }

  private async *list(listing: Listing, dn: string, options: ListOptions | undefined): AsyncGenerator<MapItem, void> {
    const request = { map: this.map, dn, limit: options?.limit ?? 0 };
    for await (const { items } of this.connection.stream(RPCS[listing], request, options)) yield* items.map(pairOf);
  }
}

function valueMessage(value: Value): MapValue {
  return { kind: typeof value === "string" ? { $case: "text", value } : { $case: "data", value: bufferOf(value) } };
}

function pairOf({ dn, value }: Item): MapItem {
  return [dn, value?.kind?.value ?? ""];
}
