import { expect, test } from "vitest";
import { checkCacheConfig } from "../../src/config/cache-config.js";
import { CacheConfig, EvictionPolicy, LevelConfig, LevelType } from "../../src/gen/ditcache/v1/cache_admin.js";
import { standardSchema } from "../../src/ldap/schema/schema.js";

const { LEVEL_TYPE_SOFT: soft, LEVEL_TYPE_DISK: disk, LEVEL_TYPE_NULL: nothing } = LevelType;
const unset = (message) => message.decode(new Uint8Array());

function check(levels, rest = {}) {
  const full = levels.map((level, index) => ({ ...unset(LevelConfig), name: `l${index}`, ...level }));
  return checkCacheConfig({ ...unset(CacheConfig), levels: full, ...rest }, standardSchema);
}

test("unset fields take the contract's defaults for each type", () => {
  expect(check([{}, { type: soft }, { type: disk }, { type: nothing }]).settings).toMatchObject({
    lockTimeoutMs: 3000,
    maxMapSize: { share: 0.1 },
    levels: [
      { type: "memory", policy: "s3_fifo", maxSize: { share: 0.5 }, maxEntries: Infinity, ttlMs: Infinity },
      { type: "soft", policy: "s3_fifo", maxSize: { bytes: Infinity } },
      { type: "disk", policy: "fifo", maxSize: { share: 0.5 }, bufferSize: { bytes: 8 * 2 ** 20 }, persistent: false },
      { type: "null" },
    ],
  });
});

test("every field that is set reaches the settings", () => {
  const same = { name: "a-1", maxEntries: 5, disabled: true, persistent: true };
  const sizes = { maxSize: "1GB", bufferSize: "1%", ttl: "1m" };
  const filters = { includeFilters: ["(o=a)", "o=b"], excludeFilters: ["(o=c)"] };
  const level = { ...same, ...sizes, ...filters, type: disk, policy: EvictionPolicy.EVICTION_POLICY_LRU };
  expect(check([level], { lockTimeout: "250ms", maxMapSize: "1kB" }).settings).toEqual({
    lockTimeoutMs: 250,
    maxMapSize: { bytes: 1000 },
    levels: [
      {
        ...same,
        compact: false,
        type: "disk",
        policy: "lru",
        maxSize: { bytes: 1e9 },
        bufferSize: { share: 0.01 },
        ttlMs: 60_000,
        includeFilters: [expect.anything(), expect.anything()],
        excludeFilters: [expect.anything()],
      },
    ],
  });
});

test("every reason is given, each starting with its field", () => {
  const { reasons } = check(
    [
      { name: "../up", type: 9, policy: -1 },
      { name: "b", maxSize: "lots", ttl: "0s", includeFilters: ["(o=a)", "(cn=a"], excludeFilters: ["", "(o=\ufffd)"] },
      { name: "b", persistent: true, bufferSize: "1MiB", disabled: true },
      { name: "" },
    ],
    { lockTimeout: "30d", maxMapSize: "200%" },
  );
  expect(reasons.map((reason) => reason.split(": ")[0])).toEqual([
    ...["name", "type", "policy"].map((field) => `levels[0].${field}`),
    ...["max_size", "ttl", "include_filters[1]", "exclude_filters[0]", "exclude_filters[1]"].map(
      (f) => `levels[1].${f}`,
    ),
    ...["name", "persistent", "buffer_size"].map((field) => `levels[2].${field}`),
    "levels[3].name",
    "lock_timeout",
    "max_map_size",
  ]);
});

test("only a level that keeps its entries in memory can be compact", () => {
  const compact = (type: LevelType) => check([{ name: "a", type, compact: true }]);
  for (const type of [LevelType.LEVEL_TYPE_UNSPECIFIED, LevelType.LEVEL_TYPE_SOFT])
    expect(compact(type).settings.levels[0].compact).toBe(true);
  for (const type of [disk, LevelType.LEVEL_TYPE_NULL])
    expect(compact(type).reasons).toEqual(["levels[0].compact: only a memory or soft level can be compact"]);
});

test("there are 1 to 64 levels", () => {
  expect(check([]).reasons).toEqual([expect.stringMatching(/^levels: needs at least one/)]);
  expect(check(Array(64).fill({})).settings.levels).toHaveLength(64);
  expect(check(Array(65).fill({})).reasons).toEqual(["levels: has 65 levels; the limit is 64"]);
});

test("the filters of all levels share their limits", () => {
  expect(check(Array(2).fill({ includeFilters: Array(501).fill("(o=a)") })).reasons[0]).toMatch(/limit is 1000/);
  expect(check(Array(3).fill({ excludeFilters: [`(o=${"a".repeat(1e6)})`] })).reasons[0]).toMatch(/limit is 2 MiB/);
});

test("a reason is one short printable line, whatever it quotes", () => {
  const text = `\x1b[2J\n\ud800${"x".repeat(10_000)}`;
  const { reasons } = check([{ name: text, maxSize: text, ttl: text, includeFilters: [`(\x1b\n${"x".repeat(9999)}`] }]);
  expect(reasons).toHaveLength(4);
  for (const reason of reasons) expect(reason).toMatch(/^[ -~]{1,400}$/);
});
