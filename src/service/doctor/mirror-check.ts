import { dnOrNone } from "../../cache/record.js";
import { statsOf } from "../../cache/stats.js";
import { formatBytes } from "../../runtime/format-bytes.js";
import { NO_ROOM } from "../../sources/directory/mirror/mirror-problems.js";
import type { Upstream } from "../../sources/directory/upstream.js";
import type { Core } from "../core.js";
import type { Census } from "./census.js";
import { counted, type Finding, failed, ofHealth, ok, skipped } from "./finding.js";

/** The doctor may share a container with a running sidecar, so a larger mirror is only estimated. */
const MAX_LOADED_BYTES = 64 * 2 ** 20;
const CONCURRENT_READS = 16;

/** `usesDisk`: the configuration has a disk level, for which a memory level stands in here. */
export async function checkMirror(
  core: Core,
  upstream: Upstream,
  census: Census,
  usesDisk: boolean,
): Promise<Finding[]> {
  const { mirror } = upstream;
  const { entryCount, isCut } = census;
  const bytes = entryCount * (await meanEntryBytes(core, upstream, census));
  const { maxEntries, maxSizeBytes } = statsOf(core.cache);
  const roomBytes = Math.min(maxSizeBytes || Infinity, core.cache.levels.allowanceBytes);
  const fits = entryCount <= (maxEntries || Infinity) && (usesDisk || bytes <= roomBytes);

  const needs = `${counted(entryCount, "entry takes", "entries take")} about ${formatBytes(bytes)}`;
  const room = [maxEntries > 0 && counted(maxEntries, "entry", "entries"), !usesDisk && formatBytes(roomBytes)];
  const has = room.some(Boolean) ? `, and there is room for ${room.filter(Boolean).join(" and ")}` : "";
  const estimate = `${isCut ? "the first " : ""}${needs}${has}`;
  if (mirror === undefined) return [skipped("mirror", `the mode is on_demand; in a mirror, ${estimate}`)];
  if (!fits) return [failed("mirror", { cause: `it does not fit: ${estimate}`, advice: NO_ROOM.advice })];
  if (bytes > MAX_LOADED_BYTES) return [ok("mirror", `${estimate}; it is too large for a trial load`)];
  await mirror.start();
  const health = mirror.health();
  return ofHealth("mirror", { ...health, summary: `${health.summary}; ${estimate}` });
}

/** Caches the sample, so that the figure includes the index, and what a compact level saves. */
async function meanEntryBytes({ cache, schema }: Core, { reader }: Upstream, { sampleDns }: Census): Promise<number> {
  const dns = sampleDns.flatMap((text) => dnOrNone(text, schema) ?? []);
  const emptyBytes = cache.levels.memoryBytes;
  for (let i = 0; i < dns.length; i += CONCURRENT_READS)
    await Promise.allSettled(dns.slice(i, i + CONCURRENT_READS).map((dn) => reader.fetch(dn)));
  return (cache.levels.memoryBytes - emptyBytes) / Math.max(1, cache.entryCount);
}
