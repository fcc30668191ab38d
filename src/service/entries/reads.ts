import type { Dn, EntryKey, Hint } from "../../cache/record.js";
import type { EntryRef } from "../../gen/ditcache/v1/entry.js";
import type { DnKey } from "../../ldap/dn/dn.js";
import type { ExtendedDn } from "../../ldap/dn/extended-dn.js";
import { selectAttributes } from "../../ldap/schema/attribute-selection.js";
import type { Eventually } from "../../runtime/async/eventually.js";
import { andThen } from "../../runtime/async/eventually.js";
import { Reservation } from "../../runtime/memory/meter.js";
import type { SharedEntry } from "../../sources/shared/shared-record.js";
import type { EncodedCachedEntry } from "../../wire/cached-entry.js";
import { dnOfEncoded, narrowEncoded } from "../../wire/encoded-entry.js";
import type { Lookup } from "../../wire/lookup.js";
import type { Caller } from "../caller.js";
import type { Core } from "../core.js";
import { ExtendedDns } from "../extended-dns.js";
import type { Staleness } from "../staleness.js";
import { isTrackable, trackingOfFetched, trackingOfHeld } from "../tracking/entry-tracking.js";
import type { Tracking } from "../tracking/tracking.js";
import { DirectoryReads } from "./directory-reads.js";

export interface GetRequest {
  readonly name: Dn | ExtendedDn | EntryRef;
  /** As in an LDAP search. Empty: all that the cached entry has. */
  readonly attributes: readonly string[];
  /** Do not ask Redis or the directory. */
  readonly cacheOnly: boolean;
}

export type TrackedLookup = Lookup & { readonly tracking?: Tracking | undefined };

const NO_NAMES: readonly string[] = [];

/** Reads single entries. A miss asks Redis, then the directory. A hit is synchronous, and stays encoded. */
export class Reads {
  private readonly directory: DirectoryReads | undefined;
  private readonly extendedDns: ExtendedDns;

  constructor(
    private readonly core: Pick<Core, "cache" | "shared" | "upstream" | "schema" | "scheduler" | "clock">,
    private readonly staleness: Staleness,
  ) {
    this.extendedDns = new ExtendedDns(core);
    this.directory = core.upstream && new DirectoryReads(core, core.upstream, staleness, this.extendedDns);
  }

  get({ name, attributes, cacheOnly }: GetRequest): Eventually<Lookup> {
    const { schema, upstream } = this.core;
    if ("extended" in name) return this.getByExtendedDn(name, attributes, cacheOnly);
    if (attributes.length === 0) return "key" in name ? this.getByDn(name, cacheOnly) : this.getWhole(name, cacheOnly);
    const source = "key" in name && upstream?.covers(name.key) ? upstream : undefined;
    const toFetch = source?.attributes.toFetchFor(attributes);
    if (toFetch !== undefined && this.directory !== undefined && "key" in name)
      return this.directory.getWith(name, toFetch, cacheOnly);
    const wants = selectAttributes(attributes, source?.profile.schema.loose ?? schema);
    return andThen(this.getWhole(name, cacheOnly), (found) =>
      wants !== undefined && "encoded" in found ? { ...found, encoded: narrowEncoded(found.encoded, wants) } : found,
    );
  }

  /**
   * As `get`, but while other calls hold much memory, a large entry waits until there is room for its response.
   * `encode` runs in the same step as the read, since a hit is a view of the cache's own memory.
   */
  getWithinBudget<Response>(
    request: GetRequest,
    caller: Caller,
    encode: (lookup: Lookup) => Response,
  ): Eventually<Response> {
    const { meter } = caller;
    if (!meter.isContended) return andThen(this.get(request), encode);
    const room = new Reservation(meter);
    return andThen(meter.reserve(this.sizeOf(request), room, caller.signal), () => {
      room.set(0);
      caller.signal.throwIfAborted();
      return andThen(this.get(request), encode);
    });
  }

  /** As `get`, for a client that may keep the answer. */
  getTracked(request: GetRequest): Eventually<TrackedLookup> {
    const tracking = trackingOfHeld(this.core, request);
    const lookup = this.get(request);
    if (!(lookup instanceof Promise)) return { ...lookup, tracking: isTrackable(lookup) ? tracking : undefined };
    return lookup.then((found) => ({ ...found, tracking: trackingOfFetched(this.core, request, found) }));
  }

  /** A get that names no attributes. */
  getByDn(dn: Dn, cacheOnly: boolean, hint?: Hint): Eventually<Lookup> {
    const { upstream } = this.core;
    const toFetch = upstream?.attributes.toFetchFor(NO_NAMES);
    if (toFetch !== undefined && this.directory !== undefined && upstream?.covers(dn.key))
      return this.directory.getWith(dn, toFetch, cacheOnly);
    return this.getStored(dn, cacheOnly, hint);
  }

  /** The hint for each of a run of gets. `dnBounds` says where each DN starts and ends in the bytes. */
  hintsFor(bytes: Uint8Array, dnBounds: readonly number[]): Hint[] {
    return this.core.cache.hintsFor(bytes, dnBounds);
  }

  /** The fast path of `getByDn`, for a hit that needs no mark and no refresh. Otherwise undefined. */
  getAsSpelled(hint: Hint, bytes: Uint8Array, start: number, end: number): EncodedCachedEntry | undefined {
    const { cache, upstream } = this.core;
    if (this.staleness.isFleetUnreachable) return undefined;
    if (upstream !== undefined) {
      const info = cache.infoAt(hint);
      const isWhole = upstream.attributes.toFetchFor(NO_NAMES) === undefined;
      if (info === undefined || !isWhole || !upstream.reader.isSurelyYoung(info)) return undefined;
    }
    return cache.getAsSpelled(hint, bytes, start, end);
  }

  /** About the most that a get would take from the cache. It counts no hit. */
  sizeOf({ name }: GetRequest): number {
    if ("extended" in name) return 0;
    return this.core.cache.infoOf("key" in name ? name.key : name)?.sizeBytes ?? 0;
  }

  contains(dn: Dn): boolean {
    const { cache, upstream } = this.core;
    if (!upstream?.covers(dn.key)) return cache.has(dn.key);
    const mayServe = this.staleness.servingTestFor(dn);
    const held = cache.peek(dn.key);
    return held !== undefined && mayServe(held.encoded);
  }

  refOf(key: DnKey): EntryRef | undefined {
    return this.core.cache.refOf(key);
  }

  dnOf(ref: EntryRef): string | undefined {
    const held = this.core.cache.peek(ref);
    return held && dnOfEncoded(held.encoded);
  }

  private getWhole(name: Dn | EntryRef, cacheOnly: boolean): Eventually<Lookup> {
    return "key" in name ? this.getStored(name, cacheOnly) : this.marked(this.lookUp(name, cacheOnly));
  }

  private getStored(dn: Dn, cacheOnly: boolean, hint?: Hint): Eventually<Lookup> {
    const directory = this.core.upstream?.covers(dn.key) ? this.directory : undefined;
    return this.marked(directory?.get(dn, cacheOnly, hint) ?? this.lookUp(dn.key, cacheOnly, hint));
  }

  private getByExtendedDn(name: ExtendedDn, wanted: readonly string[], cacheOnly: boolean): Eventually<Lookup> {
    const { attributes } = this.extendedDns.directoryFor("dn");
    return (this.directory as DirectoryReads).getWith(name, attributes.toAskFor(wanted), cacheOnly);
  }

  private lookUp(name: EntryKey, cacheOnly: boolean, hint?: Hint): Eventually<Lookup> {
    const { cache, shared, upstream } = this.core;
    const held = cache.get(name, hint);
    if (held !== undefined) return held;
    const fillToken = cache.issueFillToken();
    if (shared === undefined || shared.isDisconnected || cacheOnly) return { fillToken };
    const reading = andThen(cache.levels.roomToWrite(), () => shared.entries.read(name));
    return andThen(reading, (entry) =>
      entry === undefined || entry.origin || upstream?.covers(entry.key)
        ? { fillToken }
        : this.keepLocally(entry, fillToken),
    );
  }

  private keepLocally({ key, encoded, ref, expiresAt }: SharedEntry, fillToken: string): Lookup {
    const { cache } = this.core;
    const { outcome, level } = cache.putIfAbsent({ key, encoded, ref, expiresAt, fillToken });
    if (outcome !== "stored") return { encoded, ref, sizeBytes: 0, level: "" };
    return { encoded, ref, sizeBytes: cache.infoOf(key)?.sizeBytes ?? 0, level };
  }

  private marked(lookup: Eventually<Lookup>): Eventually<Lookup> {
    return this.staleness.isFleetUnreachable && "encoded" in lookup ? { ...lookup, stale: true } : lookup;
  }
}
