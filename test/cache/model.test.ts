import fc from "fast-check";
import { expect, test } from "vitest";
import { SliceScheduler } from "../../src/runtime/async/slice-scheduler.js";
import {
  checkInvariants,
  descriptionOf,
  dnOf,
  keyOf,
  openCache,
  putOf,
  refOf,
  type TestLevel,
} from "../support/cache.js";
import { ManualClock, ManualScheduler } from "../support/manual-time.js";
import { anyDn, idOf, isAtOrBelow, spell } from "../support/small-tree.js";
import { CacheModel } from "./model.js";

const backends = fc.constantFrom("p", "q");
const idRefs = fc.tuple(fc.constantFrom(0, 1, 2, 2 ** 40), backends).map(([id, backend]) => refOf(id, backend));
const maybe = <T>(arbitrary: fc.Arbitrary<T>) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const step = (kind: string, fields = {}, weight = 1) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), ...fields }),
});

const steps = [
  step(
    "put",
    {
      dn: anyDn,
      ref: fc.oneof(idRefs, maybe(backends.map((backend) => refOf(undefined, backend)))),
      ttlMs: maybe(fc.constantFrom(100, 300)),
      ifAbsent: fc.constantFrom(false, false, true),
      usesToken: fc.constantFrom(false, false, true),
      colour: fc.constantFrom("red", "green", "green", "blue", "secret"),
    },
    12,
  ),
  step("get", { dn: anyDn }, 4),
  step("getById", { ref: idRefs }, 2),
  step("takeToken"),
  step("remove", { dn: anyDn }, 2),
  step("clearSubtree", { dn: anyDn }),
  step("clearBackend", { backendId: backends }),
  step("search", { dn: anyDn }),
  step("wait"),
  step("turn", {}, 2),
];
const histories = fc.array(fc.oneof(...steps), { maxLength: 80, size: "large" });

/** Runs each step on the cache and on the model, and expects the same answer from both. */
class Comparison {
  private token: { real: string; model: number } | undefined;
  private version = 0;
  private readonly clears: Promise<void>[] = [];
  private pendingClears = 0;
  private swapping: Promise<unknown> | undefined;

  constructor(
    private opened: Awaited<ReturnType<typeof openCache>>,
    private readonly model: CacheModel,
    private readonly scheduler: SliceScheduler,
    private levels: TestLevel[] = [],
  ) {}

  get cache() {
    return this.opened.cache;
  }

  async run(history) {
    for (const each of history) {
      await this[each.kind](each);
      checkInvariants(this.cache, this.pendingClears === 0);
    }
    await this.finish(Promise.all([...this.clears, this.swapping]));
    this.search({ dn: { path: [], text: "" } });
    checkInvariants(this.cache);
    await this.opened.close();
  }

  put({ dn, ref, ttlMs, ifAbsent, usesToken, colour }) {
    const token = usesToken ? this.token : undefined;
    const description = `${colour} ${this.version++}, and enough words in common for a compact level to use a template`;
    const put = putOf(dn.text, description, { ref, ttlMs, fillToken: token?.real });
    const entry = { id: idOf(dn.path), description, ref, expiresAt: this.opened.clock.now() + (ttlMs ?? Infinity) };
    const expected = this.model.put(entry, { ifAbsent, token: token?.model, isAccepted: colour !== "secret" });
    expect((ifAbsent ? this.cache.putIfAbsent(put) : this.cache.put(put)).outcome).toBe(expected);
  }

  get({ dn }) {
    this.expectSame(this.cache.get(keyOf(dn.text)), this.model.get(idOf(dn.path)));
  }

  getById({ ref }) {
    this.expectSame(this.cache.get(ref), this.model.get(ref));
  }

  takeToken() {
    this.token = { real: this.cache.issueFillToken(), model: this.model.changeCount };
  }

  remove({ dn }) {
    expect(this.cache.remove(dnOf(dn.text))).toBe(this.model.remove(idOf(dn.path)));
  }

  clearSubtree({ dn }) {
    this.expectCount(this.cache.clear({ base: dnOf(dn.text) }), this.model.clearSubtree(idOf(dn.path)));
  }

  clearBackend({ backendId }) {
    this.expectCount(this.cache.clear({ backendId }), this.model.clearBackend(backendId));
  }

  search({ dn }) {
    const found: string[] = [];
    for (const held of this.cache.scan(keyOf(dn.text), "subtree")) {
      if (held) found.push(descriptionOf(held));
    }
    const expected = this.model.entries.filter(({ id }) => isAtOrBelow(id, idOf(dn.path)));
    expect(found.sort()).toEqual(expected.map(({ description }) => description).sort());
  }

  wait() {
    this.opened.clock.advance(100);
    this.model.expire(this.opened.clock.now());
  }

  /** Goes on as soon as the new levels are in service, while the entries are still in the old ones. */
  async swap({ levels }) {
    await this.finish(Promise.resolve(this.swapping));
    const before = this.cache.levels.all;
    this.levels = levels;
    this.swapping = this.opened.swap(levels);
    while (this.cache.levels.all === before) await new Promise(setImmediate);
  }

  /** A kill may come in the middle of a clear. */
  async restart({ isKilled }) {
    await this.finish(Promise.resolve(this.swapping));
    const isPersistent = ({ id }) =>
      this.cache.index.levelOf(this.cache.index.locate(keyOf(spell([...id])))).settings.persistent;
    this.model.restart(isPersistent);
    const dataDir = isKilled ? await this.opened.crashedCopy() : this.opened.dataDir;
    await this.finish(Promise.all(this.clears));
    await this.opened.close();
    // A clock of its own, so that the old cache's timers stay behind.
    const clock = new ManualClock(this.opened.clock.now());
    this.opened = await openCache(this.levels, { clock, scheduler: this.scheduler, dataDir });
    expect(this.opened.warnings).toEqual([]);
  }

  async turn() {
    await (this.scheduler instanceof ManualScheduler ? this.scheduler.turn() : undefined);
  }

  private finish<T>(work: Promise<T>) {
    return this.scheduler instanceof ManualScheduler ? this.scheduler.until(work) : work;
  }

  private expectSame(held, entry) {
    expect([descriptionOf(held), held?.ref]).toEqual([entry?.description, entry?.ref]);
  }

  private expectCount(count: number | Promise<number>, expected: number) {
    this.pendingClears++;
    const checked = Promise.resolve(count).then((actual) => {
      this.pendingClears--;
      expect(actual).toBe(expected);
    });
    checked.catch(() => {});
    this.clears.push(checked);
  }
}

const noSecrets = ["(description=secret*)"];

test.each([
  ["fifo", false],
  ["lru", false],
  ["fifo", true],
  ["lru", true],
])("a small %s level holds exactly what the model does (compact: %s)", async (policy, compact) => {
  await fc.assert(
    fc.asyncProperty(histories, async (history) => {
      const scheduler = new SliceScheduler(() => () => false);
      const opened = await openCache([{ policy, compact, maxEntries: 5, excludeFilters: noSecrets }], { scheduler });
      await new Comparison(opened, new CacheModel(policy, 5), scheduler).run(history);
    }),
  );
});

test.each([false, true])(
  "several levels act as one cache, even while clears and expiry are half done (compact: %s)",
  async (compact) => {
    const levels = [
      { type: "null", includeFilters: noSecrets },
      { policy: "lru", compact, includeFilters: ["(description=red*)"] },
      { policy: "fifo", includeFilters: ["(description=blue*)"] },
      { policy: "s3_fifo", compact },
    ];
    await fc.assert(
      fc.asyncProperty(histories, async (history) => {
        const scheduler = new ManualScheduler();
        await new Comparison(await openCache(levels, { scheduler }), new CacheModel(), scheduler).run(history);
      }),
      { numRuns: 300 },
    );
  },
);

test("it stays one cache through swaps, restarts and kills", async () => {
  const red = { includeFilters: ["(description=red*)"] };
  const configurations = [
    [{ name: "a", type: "disk", persistent: true }],
    [
      { name: "a", type: "disk", persistent: true, policy: "lru", ...red },
      { name: "b", type: "disk", persistent: true },
    ],
    [
      { name: "b", type: "soft", ...red },
      { name: "a", type: "disk", persistent: true, bufferSize: "1MiB" },
    ],
    [{ name: "a", type: "disk", persistent: true, disabled: true }, { name: "b", type: "disk", ...red }, { name: "c" }],
    [{ name: "c", compact: true }],
    [
      { name: "b", type: "soft", compact: true, ...red },
      { name: "c", compact: true },
    ],
  ].map((levels) => [{ name: "never", type: "null", includeFilters: noSecrets }, ...levels]);
  const upheavals = [
    step("swap", { levels: fc.constantFrom(...configurations) }, 2),
    step("restart", { isKilled: fc.boolean() }),
  ];
  await fc.assert(
    fc.asyncProperty(fc.array(fc.oneof(...steps, ...upheavals), { maxLength: 80, size: "large" }), async (history) => {
      const scheduler = new ManualScheduler();
      const [first] = configurations;
      await new Comparison(await openCache(first, { scheduler }), new CacheModel(), scheduler, first).run(history);
    }),
    { numRuns: 60 },
  );
});
