// What must hold when reloads, refreshes and checks meet limits, outages and each other.
import { describe, expect, test } from "vitest";
import { Refusal } from "../../../src/runtime/refusal.js";
import { ResultRefusal } from "../../../src/sources/directory/client/failures.js";
import { ModelDirectory, openUpstream } from "../../support/directory.js";
import { range } from "../../support/sidecar.js";
import { SUBSCHEMA } from "../../support/subschema.js";

const MAX_AGE_MS = 100_000;
const TTL_MS = 10_000;
const TIMES = { maxAgeMs: MAX_AGE_MS, ttlMs: TTL_MS, negativeTtlMs: 1000 };
const [ADMIN_LIMIT_EXCEEDED, INSUFFICIENT_ACCESS] = [11, 50];

function directoryOf(count) {
  const directory = new ModelDirectory();
  for (const i of range(count)) directory.set(`uid=${i},o=t`, { objectClass: "top", uid: `${i}`, description: "old" });
  return directory;
}

/** Puts `search` in front of the model's own, which it gets as its second argument. */
function intercept(directory, search) {
  const own = directory.search;
  directory.search = (request) => search(request, own);
}

const isLoad = ({ scope, attributes, manageDsaIt }) => scope === "subtree" && !manageDsaIt && attributes[0] !== "1.1";

describe("a cached search result", () => {
  test("is given up, not refreshed at every use, once the directory's size limit cuts its refresh short", async () => {
    const directory = directoryOf(3);
    const { search, pass } = await openUpstream(directory, TIMES);
    await search("(description=old)");
    directory.set("uid=3,o=t", { description: "old" });
    directory.sizeLimit = 3;
    await pass(0.81 * MAX_AGE_MS);
    await search("(description=old)");
    await pass(100);
    expect((await search("(description=old)")).complete).toBe(false);
  });

  test("never gives an entry that its filter does not match", async () => {
    const directory = directoryOf(1);
    const { search, read, pass } = await openUpstream(directory, { ...TIMES, levels: [{ ttl: "1s" }] });
    await search("(description=old)");
    directory.set("uid=0,o=t", { description: "new" });
    await pass(2000);
    expect(await read("uid=0,o=t")).toBe("new");
    expect((await search("(description=old)")).dns).toEqual([]);
  });

  test("shows a new match in another naming context within ttl", async () => {
    const directory = directoryOf(1);
    const { read } = directory;
    const contexts = { name: "namingContexts", values: ["o=t", "ou=other,o=t"], binaryValues: [] };
    directory.read = async (dn, attributes) => (dn === "" ? { dn, attributes: [contexts] } : read(dn, attributes));
    const { search, pass } = await openUpstream(directory, TIMES);
    await search("(description=old)");
    directory.set("uid=p,ou=other,o=t", { description: "old" });
    await pass(TTL_MS + 1);
    expect((await search("(description=old)")).dns).toEqual(["uid=0,o=t", "uid=p,ou=other,o=t"]);
  });
});

describe("a mirror", () => {
  const MIRROR = { ...TIMES, mode: "mirror" };

  test("does not judge, in an outage, an attribute that it has found to be unreadable", async () => {
    const directory = directoryOf(0);
    directory.set("uid=0,o=t", { objectClass: "top", uid: "0", description: "barred" });
    const readable = (entry) => ({
      ...entry,
      attributes: entry.attributes.filter(({ name }) => name !== "description"),
    });
    const { read } = directory;
    directory.read = async (dn, attributes) => readable(await read(dn, attributes));
    intercept(directory, async function* (request, own) {
      if (directory.isDown) await directory.answer();
      for await (const page of own(request)) yield { ...page, entries: page.entries.map(readable) };
    });
    const { search, pass, upstream } = await openUpstream(directory, MIRROR);
    const ask = () => search("(!(description=barred))").then(({ dns }) => dns.join(), String);
    await ask();
    for (const _ of range(10)) await pass(100);
    expect([upstream.mirror.presence.differing, await ask()]).toEqual([["description"], ""]);
    await pass(0.81 * MAX_AGE_MS);
    directory.isDown = true;
    await ask();
    for (const _ of range(10)) await pass(100);
    expect(await ask()).toContain("the directory is down");
  });

  test("reads an entry again before it blames the access rules for a difference in a listing", async () => {
    const directory = directoryOf(1);
    const { search, pass, upstream } = await openUpstream(directory, MIRROR);
    directory.set("uid=0,o=t", { objectClass: "top", uid: "0" });
    await search("(description=old)");
    for (const _ of range(10)) await pass(100);
    expect(upstream.mirror.presence.differing).toEqual([]);
  });

  test("without a feed, shows a change to a subentry within ttl", async () => {
    const directory = directoryOf(1);
    const policy = "cn=policy,o=t";
    directory.set(policy, { objectClass: "ldapSubentry", description: "old" });
    intercept(directory, async function* (request, own) {
      for await (const page of own(request))
        yield { ...page, entries: page.entries.filter(({ dn }) => request.manageDsaIt || dn !== policy) };
    });
    const { read, pass } = await openUpstream(directory, { ...MIRROR, feed: false });
    expect(await read(policy)).toBe("old");
    directory.set(policy, { objectClass: "ldapSubentry", description: "new" });
    for (const _ of range(20)) await pass(TTL_MS / 10);
    expect(await read(policy)).toBe("new");
  });

  test("without a feed, does not start over for ever if a load takes longer than ttl", async () => {
    const directory = directoryOf(2);
    let loads = 0;
    let slowClock = null;
    intercept(directory, async function* (request, own) {
      if (slowClock !== null && isLoad(request)) {
        loads++;
        yield { entries: directory.find(request.base, request.scope, request.filter).slice(0, 1) };
        await new Promise((resolve) => slowClock.after(1.2 * TTL_MS, resolve));
      }
      yield* own(request);
    });
    const { pass, clock, upstream } = await openUpstream(directory, { ...MIRROR, feed: false });
    slowClock = clock;
    for (const _ of range(100)) await pass(TTL_MS / 10);
    expect(upstream.mirror.health().problem, `after ${loads} loads`).toBeDefined();
  });

  test("waits longer and longer before it repeats a load that a limit has stopped", async () => {
    const directory = directoryOf(2);
    let loads = 0;
    intercept(directory, async function* (request, own) {
      if (!isLoad(request)) return yield* own(request);
      loads++;
      throw new ResultRefusal({ code: ADMIN_LIMIT_EXCEEDED, diagnostic: "" });
    });
    const { pass } = await openUpstream(directory, MIRROR);
    for (const _ of range(300)) await pass(1000);
    expect(loads).toBeLessThan(15);
  });

  test("stops asking for an entry that the directory refuses for good", async () => {
    const directory = directoryOf(1);
    const { read } = directory;
    let refusals = 0;
    directory.read = async (dn, attributes) => {
      if (dn !== "uid=x,o=t") return read(dn, attributes);
      refusals++;
      throw new ResultRefusal({ code: INSUFFICIENT_ACCESS, diagnostic: "" });
    };
    const { changed, pass } = await openUpstream(directory, MIRROR);
    await changed("uid=x,o=t");
    for (const _ of range(300)) await pass(1000);
    expect(refusals).toBeLessThan(15);
  });
});

describe("a site's secret", () => {
  /** A directory whose schema has one more attribute type. Reading the schema fails while `isSchemaBusy` is set. */
  function directoryWith(definition, name) {
    const directory = Object.assign(directoryOf(0), { isSchemaBusy: false });
    directory.set("uid=0,o=t", { uid: "0", [name]: "guess" });
    const attributes = SUBSCHEMA.attributes.map((each) =>
      each.name === "attributeTypes" ? { ...each, values: [...each.values, definition] } : each,
    );
    const { read } = directory;
    directory.read = async (dn, wanted) => {
      if (dn !== SUBSCHEMA.dn) return read(dn, wanted);
      if (directory.isSchemaBusy) throw new Refusal("unavailable", "the directory is busy");
      return { dn, attributes };
    };
    return directory;
  }
  const SUBTYPE = "( 1.3.6.1.4.1.32473.1 NAME 'siteHash' SUP userPassword )";

  test("is not tested or given while the schema that reveals it has yet to be read", async () => {
    const known = await openUpstream(directoryWith(SUBTYPE, "siteHash"));
    await expect(known.search("(siteHash=guess)")).rejects.toThrow("can hold secrets");

    const directory = directoryWith(SUBTYPE, "siteHash");
    directory.isSchemaBusy = true;
    const { search, read } = await openUpstream(directory);
    const found = await search("(siteHash=guess)").then(
      ({ dns }) => dns,
      () => [],
    );
    const value = await read("uid=0,o=t", "siteHash").catch(String);
    expect({ found, isGiven: value === "guess" }).toEqual({ found: [], isGiven: false });
  });

  test("is known by its second name too", async () => {
    const definition =
      "( 1.3.6.1.4.1.32473.2 NAME ( 'appPw' 'appPassword' ) EQUALITY caseExactMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )";
    const { search } = await openUpstream(directoryWith(definition, "appPw"));
    await expect(search("(appPassword=guess)")).rejects.toThrow("can hold secrets");
  });
});
