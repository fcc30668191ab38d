import type { EntryCache } from "./entry-cache.js";
import type { Level } from "./levels/level.js";
import type { LevelType } from "./settings.js";

/** A limit of zero means that there is none. */
export interface Usage {
  readonly hits: number;
  readonly tries: number;
  readonly entryCount: number;
  readonly sizeBytes: number;
  readonly maxEntries: number;
  readonly maxSizeBytes: number;
}

export interface LevelStats extends Usage {
  readonly name: string;
  readonly type: LevelType;
  readonly evictions: number;
  readonly expirations: number;
}

export interface CacheStats extends Usage {
  readonly misses: number;
  readonly memoryBytes: number;
  readonly levels: readonly LevelStats[];
}

export function statsOf({ counts, entryCount, levels }: EntryCache): CacheStats {
  const storing = levels.inService.filter(({ settings }) => settings.type !== "null");
  return {
    hits: counts.hits,
    misses: counts.misses,
    tries: counts.hits + counts.misses,
    entryCount,
    sizeBytes: sum([...levels.all, ...levels.retired], (level) => level.sizeBytes),
    maxEntries: finiteOrZero(sum(storing, (level) => level.settings.maxEntries)),
    maxSizeBytes: finiteOrZero(sum(storing, (level) => level.maxBytes)),
    memoryBytes: entryCount === 0 ? 0 : levels.memoryBytes,
    levels: levels.all.map((level) => statsOfLevel(level, levels.retired)),
  };
}

function statsOfLevel(level: Level, retired: readonly Level[]): LevelStats {
  const { name, settings, counts } = level;
  const sameName = [level, ...retired.filter((old) => old.name === name)];
  const isNull = settings.type === "null";
  return {
    name,
    type: settings.type,
    hits: counts.hits,
    tries: counts.hits + counts.misses,
    entryCount: sum(sameName, (each) => each.entryCount),
    sizeBytes: sum(sameName, (each) => each.sizeBytes),
    maxEntries: isNull ? 0 : finiteOrZero(settings.maxEntries),
    maxSizeBytes: isNull ? 0 : finiteOrZero(level.maxBytes),
    evictions: counts.removals.evicted + counts.removals.low_memory,
    expirations: counts.removals.expired,
  };
}

function sum(levels: readonly Level[], measure: (level: Level) => number): number {
  return levels.reduce((total, level) => total + measure(level), 0);
}

function finiteOrZero(limit: number): number {
  return limit === Infinity ? 0 : limit;
}
