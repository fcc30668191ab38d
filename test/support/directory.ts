import { pino } from "pino";
import { onTestFinished, vi } from "vitest";
import { Backends } from "../../src/cache/backends.js";
import { isInScope } from "../../src/cache/search.js";
import { compileFilterTree } from "../../src/ldap/filter/filter-compiler.js";
import { parseFilter } from "../../src/ldap/filter/filter-parser.js";
import { standardSchema as schema } from "../../src/ldap/schema/schema.js";
import { runToCompletion } from "../../src/ldap/work.js";
import { UNMETERED } from "../../src/runtime/memory/meter.js";
import { Refusal } from "../../src/runtime/refusal.js";
import { Reads } from "../../src/service/entries/reads.js";
import { Search } from "../../src/service/search.js";
import { Staleness } from "../../src/service/staleness.js";
import { Upstream } from "../../src/sources/directory/upstream.js";
import { decodeEntry } from "../../src/wire/encoded-entry.js";
import { dnOf, keyOf, openCache } from "./cache.js";
import { SUBSCHEMA } from "./subschema.js";

export const turn = () => new Promise(setImmediate);

/** A directory in memory, whose answers a test can hold back. For the races that a real one cannot be made to run. */
export class ModelDirectory {
  entries = new Map();
  requests = 0;
  isDown = false;
  sizeLimit = Infinity;
  /** Awaited after an answer is worked out, and before it is given. */
  delay = turn;

  set(dn, attributes = {}) {
    const listed = Object.entries(attributes).map(([name, values]) => ({
      name,
      values: [values].flat(),
      binaryValues: [],
    }));
    this.entries.set(keyOf(dn), { dn, attributes: listed });
  }

  delete(dn) {
    this.entries.delete(keyOf(dn));
  }

  find(base, scope, filter) {
    const compiled = runToCompletion(compileFilterTree(filter, schema));
    const baseKey = keyOf(base);
    return [...this.entries]
      .filter(([key, entry]) => isInScope(key, baseKey, scope) && compiled.matches(entry))
      .map(([, entry]) => entry);
  }

  async answer(value) {
    this.requests++;
    await this.delay();
    if (this.isDown) throw new Refusal("unavailable", "the directory is down");
    return value;
  }

  /** What a sidecar reads to learn about the server is not counted, and never held back. */
  read = async (dn, attributes) => {
    if (dn === SUBSCHEMA.dn) return SUBSCHEMA;
    if (dn === "" || attributes[0] === "1.1") return { dn, attributes: [] };
    return this.answer(this.entries.get(keyOf(dn)));
  };

  /** Nor is what a mirror asks to learn about referrals and access rules. */
  search = async function* ({ base, scope, filter, sizeLimit, attributes, manageDsaIt }) {
    const found = this.find(base, scope, filter);
    const limit = Math.min(sizeLimit || Infinity, this.sizeLimit);
    const page = { entries: found.slice(0, limit), end: found.length > limit ? "size_limit" : "complete" };
    yield manageDsaIt || attributes[0] === "1.1" ? page : await this.answer(page);
  }.bind(this);

  /** Holds back all answers until the function returned is called. */
  hold() {
    let release = () => {};
    const held = new Promise((resolve) => (release = resolve));
    this.delay = () => held;
    return () => {
      this.delay = turn;
      release();
    };
  }
}

/**
 * An `Upstream` on a manual clock, reading from `directory`. The test plays the feed, through `invalidator`, and owes no
 * heartbeats unless it gives `heartbeatMs`.
 */
export async function openUpstream(directory, { levels = [{}], feed = true, ...given } = {}) {
  const { cache, clock, scheduler } = await openCache(levels);
  const logs = [];
  const log = pino({}, { write: (line) => logs.push(JSON.parse(line).msg) });
  const settings = {
    ...{ urls: ["ldap://127.0.0.1:1"], startTls: false, timeoutMs: 5000, maxRequests: 64, heartbeatMs: Infinity },
    ...{ base: dnOf("o=t"), mode: "on_demand", changeFeed: "none", attributes: ["*", "memberOf"], indexes: ["uid"] },
    ...{ maxAgeMs: 3_600_000, ttlMs: 60_000, negativeTtlMs: 10_000, staleIfErrorMs: 0, ...given },
  };
  const upstream = new Upstream(
    { ...settings, changeFeed: feed ? "auto" : "none" },
    { cache, backends: new Backends(cache), memoryLimitBytes: 2 ** 30, schema, clock, scheduler, log },
  );
  Object.assign(upstream.client, { read: directory.read, search: directory.search, probe: async () => {} });
  upstream.client.servers.isUp = true;
  if (feed) vi.spyOn(upstream.changes.feed, "start").mockImplementation(() => upstream.invalidator.live("sync", false));
  onTestFinished(() => upstream.stop());
  await upstream.start(Infinity);

  const core = { cache, upstream, shared: undefined, schema, scheduler };
  const [reads, searches] = [Reads, Search].map((Part) => new Part(core, new Staleness(core)));
  const valueIn = (entry, wanted) => entry.attributes.find(({ name }) => name === wanted)?.values.join();
  return {
    ...{ upstream, reads, cache, clock, scheduler, logs, invalidator: upstream.invalidator },
    changed: (dn, type = "put", members = []) => upstream.invalidator.changed(type, dnOf(dn), members),
    /** Such as "1", "1 stale" or "absent". */
    async read(dn, attribute = "description") {
      const found = await reads.getByDn(dnOf(dn), false);
      return `${found.encoded ? valueIn(decodeEntry(found.encoded), attribute) : found.absent && "absent"}${found.stale ? " stale" : ""}`;
    },
    async search(filter, { base = "o=t", scope = "subtree", sizeLimit = 0, attributes = [], onEntry = () => {} } = {}) {
      const entries = [];
      const query = {
        base: dnOf(base),
        scope,
        filter: parseFilter(filter),
        sizeLimit,
        attributes,
      };
      const caller = { signal: new AbortController().signal, meter: UNMETERED };
      const ending = await scheduler.run(
        searches.run(query, caller, function* (encoded) {
          entries.push(decodeEntry(encoded));
          onEntry();
          yield;
        }),
      );
      return { entries, dns: entries.map(({ dn }) => dn).sort(), ...ending, complete: ending.end === "complete" };
    },
    async pass(ms) {
      clock.advance(ms);
      for (let i = 0; i < 10; i++) await turn();
    },
  };
}
