import { setTimeout as sleep } from "node:timers/promises";
import { LEVEL_TYPES, nameOf } from "../../config/cache-config.js";
import { printable } from "../../config/quote.js";
import type { GetStatsResponse, LevelStats } from "../../gen/ditcache/v1/cache_admin.js";
import { formatBytes } from "../../runtime/format-bytes.js";
import { counted, jsonLine, print } from "./output.js";
import { type ConnectionFlags, withClient } from "./with-client.js";

export interface StatsFlags extends ConnectionFlags {
  json?: boolean;
  watch?: boolean;
}

const REFRESH_MS = 1000;
const CLEAR_SCREEN = "\x1b[H\x1b[J";
const HEADINGS = ["LEVEL", "TYPE", "ENTRIES", "SIZE", "MAX SIZE", "HITS", "HIT RATIO", "EVICTED", "EXPIRED"];
const TEXT_COLUMNS = 2;

export function stats(flags: StatsFlags): Promise<void> {
  return withClient(flags, "admin", async ({ admin }) => {
    const between = !flags.watch ? "" : process.stdout.isTTY ? CLEAR_SCREEN : "\n";
    for (;;) {
      const now = await admin.getStats();
      const levels = now.levels.map((level) => ({ ...level, type: typeOf(level) }));
      await print(flags.json ? jsonLine({ ...now, levels }) : between + reportOf(now) + healthReportOf(now));
      if (!flags.watch) return;
      await sleep(REFRESH_MS);
    }
  });
}

function reportOf({ levels, entryCount, memoryBytes, hits, misses, tries }: GetStatsResponse): string {
  const reads = `hits ${number(hits)}, misses ${number(misses)}, hit ratio ${ratio(hits, tries)}`;
  return `${tableOf([HEADINGS, ...levels.map(rowOf)])}\n${counted(entryCount)} in ${size(memoryBytes)} of memory; ${reads}\n`;
}

function healthReportOf({ components, warnings }: GetStatsResponse): string {
  const lines = components.flatMap(({ component, working, summary, cause, advice }) =>
    working
      ? [`${component}: ok (${summary})`]
      : [`${component}: NOT WORKING (${summary})`, `  cause: ${cause}`, `  what to do: ${advice}`],
  );
  for (const { component, cause, advice } of warnings)
    lines.push(`${component}: warning: ${cause}`, `  what to do: ${advice}`);
  // A cause may quote a server, which must not be able to send control codes or forge a line.
  return lines.length === 0 ? "" : `\n${lines.map(printable).join("\n")}\n`;
}

function rowOf(level: LevelStats): string[] {
  return [
    printable(level.name),
    typeOf(level),
    number(level.entryCount) + (level.maxEntries > 0n ? ` of ${number(level.maxEntries)}` : ""),
    size(level.sizeBytes),
    level.maxSizeBytes > 0n ? size(level.maxSizeBytes) : "-",
    number(level.hits),
    ratio(level.hits, level.tries),
    number(level.evictions),
    number(level.expirations),
  ];
}

function tableOf(rows: string[][]): string {
  const widths = HEADINGS.map((_, column) => Math.max(...rows.map((row) => row[column]?.length ?? 0)));
  const pad = (cell: string, column: number): string =>
    cell[column < TEXT_COLUMNS ? "padEnd" : "padStart"](widths[column] ?? 0);
  return rows.map((row) => `${row.map(pad).join("  ")}\n`).join("");
}

function typeOf({ type }: LevelStats): string {
  return nameOf(type, LEVEL_TYPES) ?? "?";
}

function number(value: bigint): string {
  return value.toLocaleString("en");
}

function ratio(hits: bigint, tries: bigint): string {
  return tries === 0n ? "-" : `${((100 * Number(hits)) / Number(tries)).toFixed(1)}%`;
}

function size(bytes: bigint): string {
  return formatBytes(Number(bytes));
}
