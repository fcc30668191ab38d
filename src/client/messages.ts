import type * as wire from "../gen/ditcache/v1/entry.js";
import type { GetEntryRequest, PutEntryRequest } from "../gen/ditcache/v1/entry_cache.js";
import type { Duration } from "../gen/google/protobuf/duration.js";
import { asBuffer } from "../wire/message-reader.js";
import { badRequest } from "./encode-request.js";

// The input types that callers write, which may leave out empty fields, and their conversion to the generated messages.

export interface NewEntry {
  readonly dn: string;
  readonly attributes?: readonly NewAttribute[] | undefined;
}

export interface NewAttribute {
  readonly name: string;
  readonly values?: readonly string[] | undefined;
  readonly binaryValues?: readonly Uint8Array[] | undefined;
}

export interface Ref {
  readonly backendId: string;
  readonly entryId?: bigint | number | undefined;
}

/** Names an entry by its DN, or by its backend and ID. */
export type EntryName = string | Ref;

/** The `CachedEntry` message, with `entry` typed as always present. */
export interface CachedEntry extends wire.CachedEntry {
  entry: wire.Entry;
}

export interface PutSettings {
  readonly ref?: Ref | undefined;
  /** Unset: the level's `ttl`. */
  readonly ttlMs?: number | undefined;
  /** From the miss that this put fills. */
  readonly fillToken?: string | undefined;
}

export function entryMessage({ dn, attributes = [] }: NewEntry): wire.Entry {
  return {
    dn,
    attributes: listOf(attributes, "attributes").map(({ name, values = [], binaryValues = [] }) => ({
      name,
      values: listOf(values, "values"),
      binaryValues: listOf(binaryValues, "binaryValues").map(bufferOf),
    })),
  };
}

export function refMessage({ backendId, entryId }: Ref): wire.EntryRef {
  if (typeof entryId === "number" && !Number.isSafeInteger(entryId))
    throw badRequest("entryId must be a bigint or a safe integer");
  return { backendId, entryId: entryId === undefined ? undefined : BigInt(entryId) };
}

export function keyMessage(name: EntryName): GetEntryRequest["key"] {
  return typeof name === "object" && name !== null
    ? { $case: "ref", value: refMessage(name) }
    : { $case: "dn", value: name };
}

export function putMessage(entry: NewEntry, { ref, ttlMs, fillToken = "" }: PutSettings): PutEntryRequest {
  return { entry: entryMessage(entry), ref: ref && refMessage(ref), ttl: durationMessage(ttlMs), fillToken };
}

export function durationMessage(ms: number | undefined): Duration | undefined {
  if (ms === undefined) return undefined;
  if (!Number.isFinite(ms)) throw badRequest("a duration must be a finite number of milliseconds");
  return { seconds: BigInt(Math.trunc(ms / 1000)), nanos: Math.trunc((ms % 1000) * 1e6) };
}

/** Given a string in place of a list, the encoder would make each character a value. */
export function listOf<Item>(list: readonly Item[], field: string): Item[] {
  if (!Array.isArray(list)) throw badRequest(`${field} must be an array`);
  return list;
}

export function bufferOf(bytes: Uint8Array): Buffer {
  if (!(bytes instanceof Uint8Array)) throw badRequest(`expected bytes, not ${typeof bytes}`);
  return asBuffer(bytes);
}
