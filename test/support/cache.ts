import { cpSync } from "node:fs";
import { pino } from "pino";
import { expect, onTestFinished } from "vitest";
import { Backends } from "../../src/cache/backends.js";
import { EntryCache, type Put } from "../../src/cache/entry-cache.js";
import { LevelLifecycle } from "../../src/cache/levels/level-lifecycle.js";
import { CompactStore } from "../../src/cache/stores/compact/compact-store.js";
import { DataDirectory } from "../../src/cache/stores/disk/data-directory.js";
import { NONE } from "../../src/columns/column.js";
import { checkCacheConfig } from "../../src/config/cache-config.js";
import { walk } from "../../src/dit/walk.js";
import { EvictionPolicy, type LevelConfig, LevelType } from "../../src/gen/ditcache/v1/cache_admin.js";
import { dnKey } from "../../src/ldap/dn/dn.js";
import { standardSchema } from "../../src/ldap/schema/schema.js";
import { SliceScheduler } from "../../src/runtime/async/slice-scheduler.js";
import { decodeEntry, encodeEntry } from "../../src/wire/encoded-entry.js";
import { ManualClock } from "./manual-time.js";
import { tempDir } from "./sidecar.js";

export const MEMORY_LIMIT_BYTES = 2 ** 30;

export type TestLevel = Partial<Omit<LevelConfig, "type" | "policy">> & { type?: string; policy?: string };

export function configOf(levels: TestLevel[]) {
  return {
    lockTimeout: "",
    maxMapSize: "",
    levels: levels.map(({ type = "unspecified", policy = "unspecified", ...rest }, i) => ({
      ...{
        name: `level-${i}`,
        maxEntries: 0,
        maxSize: "",
        ttl: "",
        bufferSize: "",
        disabled: false,
        persistent: false,
        compact: false,
      },
      ...{ includeFilters: [], excludeFilters: [], ...rest },
      type: LevelType[`LEVEL_TYPE_${type.toUpperCase()}`],
      policy: EvictionPolicy[`EVICTION_POLICY_${policy.toUpperCase()}`],
    })),
  };
}

export function settingsOf(levels: TestLevel[]) {
  const checked = checkCacheConfig(configOf(levels), standardSchema);
  if ("reasons" in checked) throw new Error(checked.reasons.join("; "));
  return checked.settings;
}

export const keyOf = (text: string) => dnKey(text, standardSchema);
export const dnOf = (text: string) => ({ text, key: keyOf(text) });
export const refOf = (entryId?: number, backendId = "b") => ({
  backendId,
  entryId: entryId === undefined ? undefined : BigInt(entryId),
});

export function putOf(dn: string, description = "x", rest: Partial<Put> = {}): Put {
  const attributes = [{ name: "description", values: [description], binaryValues: [] }];
  return { key: keyOf(dn), encoded: encodeEntry({ dn, attributes }), ...rest };
}

export const descriptionOf = (held?: { encoded: Uint8Array }) =>
  held && decodeEntry(held.encoded).attributes[0]?.values[0];

interface CacheOptions {
  clock?: ManualClock;
  scheduler?: SliceScheduler;
  dataDir?: string;
}

/** The core as the sidecar wires it, with time under the test's control. */
export async function openCache(levels: TestLevel[] = [{}], options: CacheOptions = {}) {
  const { clock = new ManualClock(), scheduler = new SliceScheduler(), dataDir = tempDir() } = options;
  const warnings: string[] = [];
  const log = pino({ level: "warn", base: null, timestamp: false }, { write: (line) => warnings.push(line) });
  const cache = new EntryCache(clock, scheduler);
  const backends = new Backends(cache);
  const deps = { memoryLimitBytes: MEMORY_LIMIT_BYTES, schema: standardSchema, clock, scheduler, log };
  const usesDisk = options.dataDir !== undefined || levels.some(({ type }) => type === "disk");
  const lifecycle = new LevelLifecycle(cache, backends, {
    ...deps,
    dataDirectory: usesDisk ? new DataDirectory(dataDir) : undefined,
  });
  let closing: Promise<void> | undefined;
  const close = () => (closing ??= lifecycle.close());
  onTestFinished(close);
  await lifecycle.start(settingsOf(levels).levels, new AbortController().signal);
  return {
    ...{ ...deps, cache, backends, dataDir, warnings, close },
    read: (dn: string) => descriptionOf(cache.get(keyOf(dn))),
    swap: (next: TestLevel[]) => lifecycle.swap(settingsOf(next).levels),
    /** The data directory as `kill -9` would leave it now. */
    async crashedCopy() {
      await cache.settled();
      const copy = tempDir();
      cpSync(dataDir, copy, { recursive: true });
      return copy;
    },
  };
}

/** What must hold between any two calls. With `isQuiet`, no clear is still being tidied up. */
export function checkInvariants({ index, levels }: EntryCache, isQuiet = true) {
  const everyLevel = [...levels.all, ...levels.retired];
  const faults: string[] = [];
  const check = (holds: boolean, what: string) => holds || faults.push(what);
  const nodes = [...walk(index.tree, index.tree.root)];
  const slots = nodes.filter((node) => index.isSlot(node));

  check(
    everyLevel.reduce((sum, level) => sum + level.entryCount, 0) === index.entryCount,
    "levels add up to the whole",
  );
  for (const level of everyLevel) check(!level.isOverfull, `${level.name} is within its limits`);
  for (const node of nodes) {
    check(index.tree.find(index.tree.keyOf(node)) === node, "a node's DN leads to it");
    check(node === index.tree.root || index.isSlot(node) || index.tree.firstChildOf(node) !== NONE, "no empty leaf");
  }
  if (isQuiet) {
    check(nodes.length === index.tree.nodeCount, "no node is lost");
    check(
      nodes.reduce((sum, node) => sum + index.tree.bytesOf(node), 0) === index.tree.bytes,
      "the tree's size is right",
    );
    check(
      slots.filter((slot) => index.expiry.deadlineOf(slot) < Infinity).length === index.expiry.size,
      "expiry count",
    );
    check(slots.length > 0 || index.refs.bytes === 0, "no backend outlives its entries");
    for (const slot of slots) {
      const ref = index.refs.refOf(slot);
      check(ref?.entryId === undefined || index.refs.find(ref) === slot, "a slot's ID leads to it");
      check(index.expiry.deadlineOf(index.expiry.soonest) <= index.expiry.deadlineOf(slot), "the soonest is first");
    }
    for (const level of everyLevel) {
      const own = slots.filter((slot) => index.levelOf(slot) === level);
      check(own.length === level.entryCount, `${level.name} counts its entries`);
      check(
        own.reduce((sum, slot) => sum + index.weightOf(slot), 0) === level.weightBytes,
        `${level.name} adds up its size`,
      );
      if (level.store instanceof CompactStore) {
        const { store } = level;
        const used = own.flatMap((slot) => store.templateOf(levels.memoryStore.read(slot)) ?? []);
        check(new Set(used).size === store.templates.size, "no template outlives its entries");
        for (const template of new Set(used))
          check(used.filter((each) => each === template).length === template.userCount, "a template counts its users");
        check(used.length > 0 || store.sharedBytes === 0, "the templates' memory goes with them");
      }
    }
  }
  expect(faults).toEqual([]);
}
