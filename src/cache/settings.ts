import type { Filter } from "../ldap/filter/filter.js";
import type { PolicyName } from "./policies/registry.js";

export type LevelType = "memory" | "soft" | "disk" | "null";

/** So many bytes, or a share (above 0, at most 1) of the room there is. */
export type Size = { readonly bytes: number } | { readonly share: number };

/** A checked `CacheConfig`, with every default filled in. */
export interface CacheSettings {
  /** In order of preference, disabled ones included. */
  readonly levels: readonly LevelSettings[];
  readonly lockTimeoutMs: number;
  readonly maxMapSize: Size;
}

export interface LevelSettings {
  readonly name: string;
  readonly type: LevelType;
  readonly policy: PolicyName;
  /** Infinity: no limit. */
  readonly maxEntries: number;
  /** Infinity bytes: no limit. */
  readonly maxSize: Size;
  /** Infinity: entries do not expire. */
  readonly ttlMs: number;
  readonly includeFilters: readonly Filter[];
  readonly excludeFilters: readonly Filter[];
  readonly disabled: boolean;
  readonly persistent: boolean;
  readonly bufferSize: Size;
  readonly compact: boolean;
}

export function bytesOf(size: Size, roomBytes: number): number {
  return "bytes" in size ? size.bytes : Math.floor(size.share * roomBytes);
}
