import { describe, expect, onTestFinished, test, vi } from "vitest";
import { parseFilter } from "../../../src/ldap/filter/filter-parser.js";
import { decodeRequest } from "../../../src/ldap/protocol/request-decoder.js";
import { control, envelope, search } from "../../../src/ldap/protocol/requests.js";
import { standardSchema as schema } from "../../../src/ldap/schema/schema.js";
import { runToCompletion } from "../../../src/ldap/work.js";
import { UNMETERED } from "../../../src/runtime/memory/meter.js";
import { Refusal } from "../../../src/runtime/refusal.js";
import { EncodedAnswers } from "../../../src/service/encoded-answers.js";
import { CachedOperations } from "../../../src/service/ldap/cached-operations.js";
import { Search } from "../../../src/service/search.js";
import { Staleness } from "../../../src/service/staleness.js";
import { dnOf } from "../../support/cache.js";
import { ModelDirectory, openUpstream } from "../../support/directory.js";
import { range } from "../../support/sidecar.js";

const TIMES = { maxAgeMs: 100_000, ttlMs: 10_000, negativeTtlMs: 3000, staleIfErrorMs: 20_000 };
const FILTERS = ["(uid=0)", "(uid=1)", "(uid=2)", "(description=a)"];
/** The listener ignores it, but keeps no answer to a request that has it. */
const UNKNOWN_CONTROL = control("1.2.3", false, []);

/** A directory and a sidecar of its own, which answers either with kept answers or without. */
async function open(settings, keepsAnswers: boolean) {
  const directory = new ModelDirectory();
  const set = (i, description) => directory.set(`uid=${i},o=t`, { objectClass: "top", uid: `${i}`, description });
  set(0, "a");
  set(1, "b");
  const opened = await openUpstream(directory, { ...TIMES, ...settings });
  const { cache, upstream, scheduler, reads } = opened;
  const core = { cache, upstream, schema, scheduler, memoryLimitBytes: 2 ** 30 };
  const operations = new CachedOperations(core, upstream, reads, new Search(core, new Staleness(core)));
  const counts = { kept: 0 };

  async function ask(filter: string) {
    const query = { base: "o=t", scope: "subtree", filter: parseFilter(filter), attributes: [], sizeLimit: 0 };
    const encoded = runToCompletion(search(query));
    const request = runToCompletion(decodeRequest(envelope(1, encoded, keepsAnswers ? undefined : UNKNOWN_CONTROL)));
    if (operations.keptAnswerTo(encoded.toString("latin1")) !== undefined) counts.kept++;
    const entries = [];
    function* send(entry) {
      entries.push(entry.toString("latin1"));
      yield;
    }
    try {
      const caller = { signal: new AbortController().signal, meter: UNMETERED, send };
      const { response, answeredBy, isStale = false } = await scheduler.run(operations.search(request, caller));
      return { entries, response, answeredBy, isStale };
    } catch (error) {
      if (error instanceof Refusal) return error.code;
      throw error;
    }
  }
  return { ...opened, directory, set, ask, counts };
}

const EVENTS = [
  (side, i, value) => [side.set(i, value), side.changed(`uid=${i},o=t`)],
  (side, i) => [side.directory.delete(`uid=${i},o=t`), side.changed(`uid=${i},o=t`, "removed")],
  // No feed reports this one, so only an age or another request can bring it to light.
  (side, i, value) => side.set(i, value),
  (side, i) => side.read(`uid=${i},o=t`).catch(() => {}),
  (side, i) => side.cache.remove(dnOf(`uid=${i},o=t`)),
  (side) => side.cache.clear({ base: dnOf("o=t") }),
  (side) => side.upstream.profile.onChange(),
  (side, i) => side.pass([1100, 4000, 11_000][i]),
  (side, i) => side.pass([2000, 30_000, 60_000][i]),
  (side, i) => (side.directory.isDown = i === 0),
  (side, i) => {
    if (side.upstream.freshness.feed === "none") return;
    if (i === 0) side.invalidator.down("a test", "none");
    else side.invalidator.live("sync", i === 1);
  },
];

describe.each([
  { mode: "on_demand" },
  { mode: "on_demand", feed: false },
  { mode: "on_demand", levels: [{ ttl: "5s" }] },
  { mode: "mirror" },
  { mode: "mirror", feed: false },
])("with %j", (settings) => {
  test("kept answers change no answer and no request to the directory", async () => {
    // Both sidecars must refresh at the same moments.
    const random = vi.spyOn(Math, "random").mockReturnValue(0.3);
    onTestFinished(() => random.mockRestore());
    let state = 1;
    function below(limit: number) {
      state = (state * 48_271) % (2 ** 31 - 1);
      return state % limit;
    }
    const sides = [await open(settings, true), await open(settings, false)];
    for (const step of range(250)) {
      const [event, i, value, filter] = [EVENTS[below(EVENTS.length)], below(3), "abc"[below(3)], FILTERS[below(4)]];
      const seen = [];
      for (const side of sides) {
        const happened = event(side, i, value);
        if (happened instanceof Promise) await happened;
        // The first comes while the event's work may still be under way.
        const answers = [await side.ask(filter)];
        await side.pass(100);
        for (const each of [...FILTERS, ...FILTERS]) answers.push(await side.ask(each));
        await side.pass(100);
        seen.push({ answers, requests: side.directory.requests });
      }
      expect(seen[0], `step ${step}`).toEqual(seen[1]);
    }
    expect(sides[0].counts.kept).toBeGreaterThan(100);
    expect(sides[1].counts.kept).toBe(0);
  });
});

test("on demand, a kept answer outlasts a change to another entry", async () => {
  const { ask, set, changed, pass, counts } = await open({}, true);
  await ask("(uid=0)");
  await ask("(uid=0)");
  set(1, "c");
  await changed("uid=1,o=t");
  await pass(100);
  await ask("(uid=0)");
  expect(counts.kept).toBe(1);
});

test("the kept answers stay within their memory", () => {
  const answers = new EncodedAnswers({}, 0);
  const answer = { encoded: Buffer.alloc(8192), validator: { bytes: 0 } };
  for (const i of range(3000)) answers.keep(`${i}`, answer);
  const keptCount = range(3000).filter((i) => answers.get(`${i}`) !== undefined).length;
  expect(keptCount).toBeGreaterThan(500);
  expect(keptCount * 8192).toBeLessThan(8 * 2 ** 20);
});
