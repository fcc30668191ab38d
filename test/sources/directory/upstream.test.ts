import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { parseFilter } from "../../../src/ldap/filter/filter-parser.js";
import { ResultRefusal } from "../../../src/sources/directory/client/failures.js";
import { dnOf, putOf } from "../../support/cache.js";
import { ModelDirectory, openUpstream, turn } from "../../support/directory.js";
import { range } from "../../support/sidecar.js";

function people(count = 3) {
  const directory = new ModelDirectory();
  for (const i of range(count))
    directory.set(`uid=${i},o=t`, { uid: `${i}`, description: "old", userPassword: "secret" });
  return directory;
}

describe("on demand", () => {
  test("while the feed is down, an absence lasts no longer than an entry would", async () => {
    const directory = people();
    const ages = { ttlMs: 3000, staleIfErrorMs: 3000, negativeTtlMs: 15_000 };
    const { read, search, pass, invalidator } = await openUpstream(directory, ages);
    const calls = [() => read("uid=9,o=t"), () => search("(uid=9)")];
    for (const call of calls) await call();
    directory.isDown = true;
    invalidator.down("cut");
    await pass(6000);
    expect(await Promise.all(calls.map((call) => call()))).toMatchObject(["absent stale", { dns: [], stale: true }]);
    await pass(1);
    for (const call of calls) await expect(call()).rejects.toThrow("down");
  });

  test("misses wait while a disk is behind with its writes, and hits do not", async () => {
    const { read, search, cache } = await openUpstream(people());
    await read("uid=0,o=t");
    let catchUp = () => {};
    vi.spyOn(cache.levels, "roomToWrite").mockReturnValue(new Promise((resolve) => (catchUp = resolve)));
    const misses = Promise.all([read("uid=1,o=t"), search("(uid=2)")]);
    for (const _ of range(50)) await turn();
    expect([await read("uid=0,o=t"), cache.entryCount]).toEqual(["old", 1]);
    catchUp();
    expect(await misses).toMatchObject(["old", { dns: ["uid=2,o=t"] }]);
  });

  test("entries, absences and searches each cost one request, however many ask", async () => {
    const directory = people();
    const { read, search } = await openUpstream(directory);
    for (const _ of range(2)) {
      expect(await Promise.all(["uid=0,o=t", "UID=0, O=T", "uid=9,o=t", "uid=9,o=t"].map((dn) => read(dn)))).toEqual([
        "old",
        "old",
        "absent",
        "absent",
      ]);
      const found = await Promise.all(["(uid=1)", "(uid=1)", "(uid=9)"].map((filter) => search(filter)));
      expect(found).toMatchObject([{ dns: ["uid=1,o=t"] }, { dns: ["uid=1,o=t"] }, { dns: [], complete: true }]);
      expect(directory.requests).toBe(4);
    }
  });

  test.each([
    [["*"], "undefined"],
    [["*", "userPassword"], "secret"],
  ])("with attributes %j the password reads as %s", async (attributes, expected) => {
    const { read } = await openUpstream(people(), { attributes });
    expect(await read("uid=0,o=t", "userPassword")).toBe(expected);
  });

  test.each([
    ["the feed", ({ changed }, dn) => changed(dn)],
    ["a removal", ({ cache }, dn) => cache.remove(dnOf(dn))],
    ["a put", ({ cache }, dn) => expect(cache.put(putOf(dn, "forged")).outcome).toBe("filtered")],
    ["a clear", ({ cache }) => cache.clear({ base: dnOf("") })],
  ])("answers overtaken by %s are neither cached nor shared with later callers", async (_, change) => {
    const directory = people();
    const sidecar = await openUpstream(directory);
    const ask = () =>
      Promise.all([sidecar.read("uid=0,o=t"), sidecar.read("uid=9,o=t"), sidecar.search("(description=new)")]);
    const release = directory.hold();
    const before = ask();
    await turn();
    for (const dn of ["uid=0,o=t", "uid=9,o=t"]) {
      directory.set(dn, { description: "new" });
      await change(sidecar, dn);
    }
    const after = ask();
    release();
    expect(await before).toMatchObject(["old", "absent", { dns: [] }]);
    for (const answers of [await after, await ask()])
      expect(answers).toMatchObject(["new", "new", { dns: ["uid=0,o=t", "uid=9,o=t"] }]);
  });

  test("a failure or a size limit is never absence, never complete, and not remembered", async () => {
    const directory = people();
    const { read, search } = await openUpstream(directory);
    directory.isDown = true;
    for (const ask of [() => read("uid=0,o=t"), () => search("")])
      await expect(ask()).rejects.toMatchObject({ code: "unavailable" });
    Object.assign(directory, { isDown: false, sizeLimit: 2 });
    expect(await search("")).toMatchObject({ dns: { length: 2 }, complete: false });
    directory.sizeLimit = Infinity;
    expect([await read("uid=0,o=t"), await search("")]).toMatchObject(["old", { dns: { length: 3 }, complete: true }]);
  });

  test("a kept search gives no entry that a later request has shown not to match", async () => {
    const directory = people(2);
    const { search, pass } = await openUpstream(directory, { feed: false });
    await search("(description=old)");
    directory.set("uid=0,o=t", { uid: "0", description: "new" });
    await pass(1000);
    await search("(uid=*)");
    for (const _ of range(2)) expect((await search("(description=old)")).dns).toEqual(["uid=1,o=t"]);
    // Three searches, and a read of the changed entry to see which other results it could match.
    expect(directory.requests).toBe(4);
  });

  test("a kept search is sent from the cache as it is read, and the directory takes over after a change", async () => {
    const directory = people();
    const { search, cache } = await openUpstream(directory);
    await search("(description=old)");
    function change() {
      directory.set("uid=2,o=t", { description: "new" });
      cache.remove(dnOf("uid=2,o=t"));
    }
    expect(await search("(description=old)", { onEntry: change })).toMatchObject({
      dns: ["uid=0,o=t", "uid=1,o=t"],
      complete: true,
    });
  });

  test("a result too large to hold is streamed whole", async () => {
    const directory = new ModelDirectory();
    for (const i of range(10)) directory.set(`uid=${i},o=t`, { description: "x".repeat(2 ** 20) });
    const { search } = await openUpstream(directory);
    for (const requests of [2, 3]) {
      const { dns, complete } = await search("");
      expect([dns.length, complete, directory.requests]).toEqual([10, true, requests]);
    }
  });
});

describe.each(["on_demand", "mirror"])("%s", (mode) => {
  const ages = { mode, ttlMs: 60_000, staleIfErrorMs: 60_000 };

  test("without a feed, answers last for ttl, then through an outage for stale_if_error", async () => {
    const directory = people();
    const { read, search, pass, cache } = await openUpstream(directory, { ...ages, feed: false });
    const ask = async () => [await read("uid=0,o=t"), (await search("(uid=1)")).stale];
    await ask();
    directory.isDown = true;
    await pass(59_000);
    expect(await ask()).toEqual(["old", false]);
    await pass(2000);
    expect(await ask()).toEqual(["old stale", true]);
    await pass(60_000);
    expect(cache.entryCount).toBe(0);
    for (const call of [() => read("uid=0,o=t"), () => search("(uid=1)")]) await expect(call()).rejects.toThrow("down");
  });

  test("without a feed, changes and deletions show after ttl", async () => {
    const directory = people();
    const { read, search, pass } = await openUpstream(directory, { ...ages, feed: false });
    await search("");
    directory.set("uid=0,o=t", { description: "new" });
    directory.delete("uid=1,o=t");
    await pass(61_000);
    expect([await read("uid=0,o=t"), await read("uid=1,o=t")]).toEqual(["new", "absent"]);
    expect((await search("")).dns).toEqual(["uid=0,o=t", "uid=2,o=t"]);
  });

  test("a live feed outlasts ttl; once it is down, time runs from when it was last heard", async () => {
    const directory = people();
    const { read, pass, invalidator, cache } = await openUpstream(directory, ages);
    await read("uid=0,o=t");
    directory.isDown = true;
    await pass(1_000_000);
    expect(await read("uid=0,o=t")).toBe("old");
    invalidator.heard();
    await pass(10_000);
    invalidator.down("cut");
    await pass(109_000);
    expect(await read("uid=0,o=t")).toBe("old stale");
    await pass(2000);
    expect(cache.entryCount).toBe(0);
  });

  test("a live feed that is not heard in time counts as down, until it is heard again", async () => {
    const directory = people();
    const { read, search, pass, invalidator } = await openUpstream(directory, { ...ages, heartbeatMs: 1000 });
    const ask = async () => [await read("uid=0,o=t"), (await search("(uid=0)")).stale];
    await ask();
    await pass(6000);
    expect(await ask()).toEqual(["old", false]);
    await pass(1);
    expect(await ask()).toEqual(["old stale", true]);
    invalidator.heard(6001);
    expect(await ask()).toEqual(["old stale", true]);
    invalidator.heard(1);
    expect(await ask()).toEqual(["old", false]);
    directory.set("uid=0,o=t", { description: "new" });
    await pass(60_000);
    expect(await read("uid=0,o=t")).toBe("new");
  });

  test("a feed that cannot resume drops what it may have missed", async () => {
    const directory = people();
    const { read, invalidator } = await openUpstream(directory, ages);
    await read("uid=0,o=t");
    invalidator.down("cut");
    directory.set("uid=0,o=t", { description: "new" });
    invalidator.live("persistent_search", false);
    expect(await read("uid=0,o=t")).toBe("new");
  });

  test("a group's change reaches its old and new members, even if the server is late with them", async () => {
    const directory = people();
    directory.set("uid=0,o=t", { memberOf: "CN=G,o=t" });
    directory.set("cn=g,o=t", { member: "uid=0,o=t" });
    const { read, search, changed, pass } = await openUpstream(directory, { mode });
    const ask = async () => [
      await read("uid=0,o=t", "memberOf"),
      await read("uid=1,o=t", "memberOf"),
      (await search("(memberOf=cn=g,o=t)")).dns,
    ];
    await ask();
    directory.set("cn=g,o=t", { member: "uid=1,o=t" });
    await changed("cn=g,o=t", "put", ["UID=1,o=t"]);
    await ask();
    directory.set("uid=0,o=t", {});
    directory.set("uid=1,o=t", { memberOf: "cn=g,o=t" });
    await pass(100);
    expect(await ask()).toEqual(["undefined", "cn=g,o=t", ["uid=1,o=t"]]);

    await read("cn=g,o=t");
    directory.delete("uid=1,o=t");
    directory.set("cn=g,o=t", { member: "o=t" });
    await changed("uid=1,o=t", "removed");
    expect(await read("cn=g,o=t", "member")).toBe("o=t");
  });

  test("under random changes, delays and evictions, no answer is older than the last change reported before it was asked", async () => {
    const ids = fc.nat(5);
    const step = fc.oneof(
      fc.tuple(fc.constantFrom("write", "write", "delete", "read", "read", "search", "searchOne", "invalidate"), ids),
      fc.tuple(fc.constantFrom("answer", "answer", "answer", "clear", "tick"), fc.nat(3)),
    );
    await fc.assert(
      fc.asyncProperty(
        fc.array(step, { minLength: 30, maxLength: 60 }),
        fc.constantFrom(0, 0, 4),
        async (steps, maxEntries) => {
          const directory = new ModelDirectory();
          const dnFor = (id) => `uid=${id},ou=${id % 2},o=t`;
          const versions = range(6).map(() => ["0"]);
          for (const id of range(6)) directory.set(dnFor(id), { uid: `${id}`, description: "0" });
          const sidecar = await openUpstream(directory, { mode, levels: [{ maxEntries }] });
          const waiting = [];
          directory.delay = () => new Promise((resolve) => waiting.push(resolve));

          const checks = [];
          function check(asked, answer) {
            const since = versions.map(({ length }) => length - 1);
            checks.push(
              answer.then((seen) =>
                asked.map((id, i) => versions[id].slice(since[id]).includes(seen[i]) || `${id} was ${seen[i]}`),
              ),
            );
          }
          const versionsIn =
            (asked) =>
            ({ entries, complete }) =>
              asked.map(
                (id) => complete && (entries.find(({ dn }) => dn === dnFor(id))?.attributes[1].values[0] ?? "absent"),
              );
          for (const [time, [action, id]] of steps.entries()) {
            if (action === "write") directory.set(dnFor(id), { uid: `${id}`, description: `v${time}` });
            if (action === "delete") directory.delete(dnFor(id));
            if (action === "write" || action === "delete") {
              versions[id].push(action === "write" ? `v${time}` : "absent");
              await sidecar.changed(dnFor(id), action === "write" ? "put" : "removed");
            }
            if (action === "read")
              check(
                [id],
                sidecar.read(dnFor(id)).then((seen) => [seen]),
              );
            if (action === "search") check(range(6), sidecar.search("").then(versionsIn(range(6))));
            if (action === "searchOne") check([id], sidecar.search(`(uid=${id})`).then(versionsIn([id])));
            if (action === "invalidate") sidecar.cache.remove(dnOf(dnFor(id)));
            if (action === "clear") await sidecar.cache.clear({ base: dnOf(`ou=${id},o=t`) });
            if (action === "tick") sidecar.clock.advance(100);
            if (action === "answer") waiting.splice(id % (waiting.length || 1), 1)[0]?.();
            sidecar.clock.advance(0.01);
            await turn();
          }
          directory.delay = turn;
          for (const release of waiting) release();
          expect((await Promise.all(checks)).flat().filter((verdict) => verdict !== true)).toEqual([]);
          expect((await sidecar.search("")).entries.sort((a, b) => a.dn.localeCompare(b.dn))).toEqual(
            directory.find("o=t", "subtree", parseFilter("")).sort((a, b) => a.dn.localeCompare(b.dn)),
          );
          sidecar.upstream.stop();
        },
      ),
      { numRuns: 150 },
    );
  });
});

describe("a mirror", () => {
  test("answers by itself, but asks about what it did not fetch or cannot judge", async () => {
    const directory = people();
    const { read, search, pass } = await openUpstream(directory, { mode: "mirror", indexes: ["uid", "mail"] });
    for (const _ of range(3)) await pass(100);
    expect([await read("uid=0,o=t"), await read("uid=9,o=t")]).toEqual(["old", "absent"]);
    expect(await search("(|(uid=0)(mail=x))")).toMatchObject({ dns: ["uid=0,o=t"], complete: true });
    expect(await search("(uid=0)", { base: "uid=1,o=t" })).toMatchObject({ dns: [], complete: true });
    expect([await search("", { sizeLimit: 2 }), await search("", { sizeLimit: 3 })]).toMatchObject([
      { complete: false },
      { complete: true },
    ]);
    expect(directory.requests).toBe(1);
    for (const filter of ["(createTimestamp=*)", "(title=x)", "(uid~=0)", "(nsRoleFilter=x)"]) await search(filter);
    expect(directory.requests).toBe(5);
  });

  test.each([
    ["too few places", { levels: [{ maxEntries: 2 }] }, Infinity],
    ["a null level", { levels: [{ type: "null", includeFilters: ["(uid=1)"] }, {}] }, Infinity],
    ["the directory's size limit", {}, 2],
  ])("says that it is not whole, and asks, given %s", async (_, options, sizeLimit) => {
    const directory = Object.assign(people(), { sizeLimit });
    const { read, search, logs } = await openUpstream(directory, { mode: "mirror", ...options });
    directory.sizeLimit = Infinity;
    expect(logs.join()).toContain("the mirror is not whole");
    expect(await Promise.all(range(3).map((i) => read(`uid=${i},o=t`)))).toEqual(["old", "old", "old"]);
    expect(await search("")).toMatchObject({ dns: { length: 3 }, complete: true });
  });

  test.each([
    ["an entry", ({ cache }) => cache.remove(dnOf("uid=2,o=t"))],
    ["everything", ({ cache }) => void cache.clear({ base: dnOf("") })],
  ])("sends each match once though it loses %s during the search", async (_, lose) => {
    const sidecar = await openUpstream(people(), { mode: "mirror" });
    expect(await sidecar.search("", { onEntry: () => lose(sidecar) })).toMatchObject({
      dns: ["uid=0,o=t", "uid=1,o=t", "uid=2,o=t"],
      complete: true,
    });
  });

  test.each([
    ["refers elsewhere", 10, false],
    ["does not accept", 34, true],
    ["will not give", 50, true],
  ])("answers searches after a change to a DN that the directory %s", async (_, code, complete) => {
    const { search, changed, pass, upstream } = await openUpstream(people(), { mode: "mirror" });
    for (const _ of range(2)) await pass(100);
    upstream.client.read = () => Promise.reject(new ResultRefusal({ code, diagnostic: "" }));
    await changed("uid=guest,o=t");
    expect(await search("(uid=1)")).toMatchObject({ dns: ["uid=1,o=t"], complete });
    expect(upstream.mirror.refetches.size).toBe(0);
  });

  test("becomes whole again after a clear of a DN that the directory does not accept", async () => {
    const directory = people();
    const { cache, pass, upstream } = await openUpstream(directory, { mode: "mirror" });
    upstream.client.search = async function* (request) {
      if (request.base !== "o=t") throw new ResultRefusal({ code: 34, diagnostic: "" });
      yield* directory.search(request);
    };
    await cache.clear({ base: dnOf("unknown=x,o=t") });
    for (const _ of range(2)) await pass(100);
    expect(upstream.mirror.isWhole).toBe(true);
  });

  test("sends an entry once though a client has spelled it as only the directory would", async () => {
    const directory = people();
    const { search, cache, upstream } = await openUpstream(directory, { mode: "mirror" });
    upstream.client.read = () => directory.read("uid=1,o=t", []);
    cache.remove(dnOf("alias=1,o=t"));
    expect((await search("(uid=1)")).dns).toEqual(["uid=1,o=t"]);
  });

  test("reads an entry again that a level's ttl has ended", async () => {
    const directory = people();
    const { search, pass, upstream } = await openUpstream(directory, { mode: "mirror", levels: [{ ttl: "1s" }] });
    for (const ms of [100, 100, 1000]) await pass(ms);
    expect([upstream.mirror.isWhole, directory.requests, (await search("")).dns.length]).toEqual([true, 4, 3]);
  });
});
