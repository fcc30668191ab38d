// A change drops the searches and checks that it could alter, and leaves the others alone.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { GetUserResponse } from "../../../../src/gen/ditcache/v1/identity.js";
import { parseFilter } from "../../../../src/ldap/filter/filter-parser.js";
import { standardSchema as schema } from "../../../../src/ldap/schema/schema.js";
import { Identity } from "../../../../src/service/identity/identity.js";
import { Fields } from "../../../../src/transports/grpc/services/fields.js";
import { answerGetUser } from "../../../../src/transports/grpc/services/identity.js";
import { filtersOf } from "../../../ldap/arbitraries.js";
import { dnOf, keyOf } from "../../../support/cache.js";
import { ModelDirectory, openUpstream, turn } from "../../../support/directory.js";
import { scaled } from "../../../support/seed.js";
import { range } from "../../../support/sidecar.js";

const user = (uid) => `uid=${uid},o=t`;
const group = (cn) => `cn=${cn},o=t`;
const person = (uid, more = {}) => ({ objectClass: "inetOrgPerson", uid, ...more });
const team = (cn, member, more = {}) => ({ objectClass: "groupOfNames", cn, member, ...more });
const valuesOf = (entry, wanted) => entry?.attributes.find(({ name }) => name === wanted)?.values ?? [];

/** It gives only the attributes asked for, records what it is asked, and lets any answer be held back. */
async function open(entries, { userFilter = undefined, unreadable = [], ttlMs = 3_600_000 } = {}) {
  const directory = new ModelDirectory();
  for (const [dn, attributes] of Object.entries(entries)) directory.set(dn, attributes);
  const { read } = directory;
  const [searches, sentTypes] = [[], new Set()];
  function narrow({ dn, attributes }, wanted) {
    const isWanted = (name) => wanted.some((each) => ["*", name.toLowerCase()].includes(each.toLowerCase()));
    const sent = attributes.filter(({ name }) => isWanted(name) && !unreadable.includes(name));
    for (const { name } of sent) sentTypes.add(name);
    return { dn, attributes: sent };
  }
  directory.read = async (dn, wanted) => {
    if (!dn.endsWith(",o=t")) return read(dn, wanted);
    const entry = directory.entries.get(keyOf(dn));
    return directory.answer(entry && narrow(entry, wanted));
  };
  directory.search = async function* ({ base, scope, filter, attributes, sizeLimit }) {
    if (scope !== "base") searches.push(filter);
    const found = directory.find(base, scope, filter).slice(0, sizeLimit || Infinity);
    yield await directory.answer({ entries: found.map((entry) => narrow(entry, attributes)), end: "complete" });
  };
  const opened = await openUpstream(directory, { attributes: ["*"], ttlMs, negativeTtlMs: 3_600_000 });
  const { invalidator, upstream, pass } = opened;
  const membersOf = (dn) => (unreadable.includes("member") ? [] : valuesOf(directory.entries.get(keyOf(dn)), "member"));
  for (const dn of Object.keys(entries))
    if (membersOf(dn).length > 0) await invalidator.foundGroup(dnOf(dn), membersOf(dn), { urls: [] });
  const settings = { users: { filter: userFilter && parseFilter(userFilter) }, groups: { nameAttribute: "cn" } };
  const identity = new Identity({ ...opened, schema, identity: settings, memoryLimitBytes: 0 }, opened.reads);

  /** Changes the directory, and has the feed report it. Without attributes, it deletes the entry. */
  function write(dn, attributes = undefined) {
    const isNew = !directory.entries.has(keyOf(dn));
    if (attributes === undefined) directory.delete(dn);
    else directory.set(dn, attributes);
    return invalidator.changed(attributes ? "put" : "removed", dnOf(dn), membersOf(dn), { urls: [], isNew });
  }
  return {
    ...{ ...opened, directory, searches, sentTypes, write },
    /** Like `write`, and waits until the repeated checks that follow an event are over. */
    async change(dn, attributes = undefined) {
      await write(dn, attributes);
      await upstream.results.settled();
      await pass(10_000);
    },
    identity,
    /** As a pipeline does, it uses a kept answer where there is one. */
    async groupsOf(name) {
      const request = { key: { $case: "name", value: name }, attributes: ["1.1"], amongGroups: [] };
      const encoded =
        identity.answers.getCurrent(name)?.encoded ??
        (await answerGetUser(identity, new Fields(schema), request, { id: name })).encodedUser;
      return GetUserResponse.decode(encoded)
        .user?.groups.map((each) => each.name)
        .sort();
    },
  };
}

const STAFF = {
  [user("ada")]: person("ada", { description: "red" }),
  [user("bob")]: person("bob", { description: "blue" }),
  [group("inner")]: team("inner", [user("ada")]),
  [group("outer")]: team("outer", [group("inner")]),
  [group("other")]: team("other", [user("bob")]),
};
const BOB = user("bob");
const bob = (more) => [BOB, person("bob", more)];

describe("a cached search", () => {
  test.each([
    ["(uid=ada)", bob({ description: "green" }), bob({ uid: ["bob", "ADA"] })],
    ["(uid=eve)", bob({ description: "green" }), [user("eve"), person("eve")]],
    ["(description=r*d)", bob({ description: "green" }), bob({ description: "round" })],
    [
      "(&(objectClass=person)(description=red))",
      [group("x"), team("x", [BOB], { description: "red" })],
      bob({ description: "red" }),
    ],
    ["(&(&)(description=red))", bob({ description: "green" }), bob({ description: "red" })],
    ["(|(uid=ada)(mail=a@t))", bob({ mail: "b@t" }), bob({ mail: "a@t" })],
    ["(&(uid=*)(!(description=blue)))", bob({ description: ["blue", "green"] }), bob({})],
    [
      `(member=${user("ada")})`,
      [group("other"), team("other", [BOB, user("eve")])],
      [group("other"), team("other", [user("ada")])],
    ],
    [
      `(&(member=${BOB})(description=on))`,
      [group("inner"), team("inner", [user("eve")])],
      [group("other"), team("other", [BOB], { description: "on" })],
    ],
  ])("for %s outlasts an unrelated change, and shows a new match", async (filter, unrelated, related) => {
    const { search, searches, change } = await open(STAFF);
    const { dns } = await search(filter);
    await change(...unrelated);
    expect([(await search(filter)).dns, searches.length]).toEqual([dns, 1]);
    await change(...related);
    expect((await search(filter)).dns).toEqual([...dns, related[0]].sort());
  });

  test("shows a new match on an attribute that the account may search but not read", async () => {
    const { search, change } = await open(STAFF, { unreadable: ["description"] });
    await search("(description=red)");
    await change(...bob({ description: "red" }));
    expect((await search("(description=red)")).dns).toEqual([user("ada"), BOB]);
  });

  test("is not used until an event that took several slices has been inspected", async () => {
    const { search, directory, upstream } = await open(STAFF);
    await search("(description=red)");
    directory.set(...bob({ description: "red" }));
    const release = directory.hold();
    upstream.results.track(turn().then(() => upstream.results.inspect(dnOf(BOB), "nothing")));
    const found = search("(description=red)");
    for (const _ of range(10)) await turn();
    release();
    expect((await found).dns).toEqual([user("ada"), BOB]);
  });
});

describe("a user's groups", () => {
  test("are not asked for again after changes to other users and groups", async () => {
    const { groupsOf, change, directory } = await open(STAFF);
    await groupsOf("ada");
    await change(...bob({ description: "green" }));
    await change(group("other"), team("other", [user("eve")]));
    await change(user("eve"), person("eve"));
    await change(BOB);
    directory.requests = 0;
    expect([await groupsOf("ada"), directory.requests]).toEqual([["inner", "outer"], 0]);
  });

  test("are not asked for again when another user changes who has the value that users.filter demands", async () => {
    const names = range(600).map((i) => `u${i}`);
    const staff = (uid) => [user(uid), person(uid, { employeeType: "staff" })];
    const { groupsOf, change, directory } = await open(Object.fromEntries(names.map(staff)), {
      userFilter: "(employeeType=staff)",
    });
    await groupsOf(names[0]);
    await Promise.all(names.map(groupsOf));
    await change(...staff("new"));
    directory.requests = 0;
    await Promise.all(names.map(groupsOf));
    expect(directory.requests).toBe(0);
  });

  test("cost one search for all its members when an inner group leaves an outer one", async () => {
    const names = range(50).map((i) => `u${i}`);
    const people = Object.fromEntries(names.map((uid) => [user(uid), person(uid)]));
    const { groupsOf, change, searches } = await open({
      ...STAFF,
      ...people,
      [group("inner")]: team("inner", names.map(user)),
    });
    for (const name of names) expect(await groupsOf(name)).toEqual(["inner", "outer"]);
    await change(group("outer"), team("outer", [BOB]));
    searches.length = 0;
    for (const name of names) expect(await groupsOf(name)).toEqual(["inner"]);
    expect(searches).toHaveLength(1);
  });

  test("are found and followed without reading any group's members", async () => {
    const { groupsOf, change, sentTypes } = await open(STAFF);
    await groupsOf("ada");
    await change(group("other"), team("other", [BOB, user("ada")]));
    expect(await groupsOf("ada")).toEqual(["inner", "other", "outer"]);
    expect([...sentTypes].sort()).toEqual(["cn", "objectClass", "uid"]);
  });

  test("lose a group that drops a member whom the server had renamed in it with no event", async () => {
    const { groupsOf, change, directory } = await open(STAFF);
    directory.set(group("inner"), team("inner", [user("ann")]));
    await change(user("ada"));
    await change(user("ann"), person("ann"));
    expect(await groupsOf("ann")).toEqual(["inner", "outer"]);
    await change(group("inner"), team("inner", [BOB]));
    expect(await groupsOf("ann")).toEqual([]);
  });

  test("follow groups whose members the account may search but not read", async () => {
    const { groupsOf, change } = await open(STAFF, { unreadable: ["member"] });
    await groupsOf("ada");
    await change(group("other"), team("other", [user("ada")]));
    expect(await groupsOf("ada")).toEqual(["inner", "other", "outer"]);
    await change(group("inner"), team("inner", []));
    expect(await groupsOf("ada")).toEqual(["other"]);
  });

  test("follow a change that only a client's removal of the group reports", async () => {
    const { groupsOf, directory, cache } = await open(STAFF);
    await groupsOf("ada");
    directory.set(group("other"), team("other", [user("ada")]));
    cache.remove(dnOf(group("other")));
    expect(await groupsOf("ada")).toEqual(["inner", "other", "outer"]);
    directory.set(group("inner"), team("inner", []));
    cache.remove(dnOf(group("inner")));
    expect(await groupsOf("ada")).toEqual(["other"]);
  });

  test("may be nested 100 deep, and no deeper", async () => {
    const link = (i) => [group(`g${i}`), team(`g${i}`, [i === 0 ? user("ada") : group(`g${i - 1}`)])];
    const { groupsOf, change } = await open({
      [user("ada")]: person("ada"),
      ...Object.fromEntries(range(100).map(link)),
    });
    expect(await groupsOf("ada")).toHaveLength(100);
    await change(...link(100));
    await expect(groupsOf("ada")).rejects.toMatchObject({ code: "exhausted", message: expect.stringContaining("100") });
  });
});

describe("the kept answer to a check", () => {
  async function withKept(entries = STAFF) {
    const opened = await open(entries);
    for (const _ of range(2)) await opened.groupsOf("ada");
    const isKept = () => opened.identity.answers.getCurrent("ada") !== undefined;
    expect(isKept()).toBe(true);
    return { ...opened, isKept };
  }

  test("outlasts a change to another user's groups", async () => {
    const { groupsOf, change, isKept } = await withKept();
    await groupsOf("bob");
    await change(group("other"), team("other", [user("eve")]));
    expect(isKept()).toBe(true);
  });

  test.each([
    ["a change far up the graph", (side) => side.write(group("outer"), team("outer", [BOB]))],
    ["a change that has been heard but not yet inspected", (side) => side.write(group("new"), team("new", [BOB]))],
    ["the loss of the feed", (side) => side.invalidator.down("a test", "down")],
    ["a client's clear", (side) => side.cache.clear({ base: dnOf("o=t") })],
    ["a new schema", (side) => side.upstream.profile.onChange()],
    ["the time for a refresh", (side) => side.pass(0.8 * 3_600_000)],
  ])("is not used after %s", async (_, event) => {
    const side = await withKept();
    const happened = event(side);
    if (happened instanceof Promise) await happened;
    expect(side.isKept()).toBe(false);
  });

  test("ends with ttl if the feed was live only while it was worked out", async () => {
    const { directory, invalidator, groupsOf, pass } = await open(STAFF, { ttlMs: 60_000 });
    invalidator.refused("a test", "none");
    const checking = groupsOf("ada");
    invalidator.live("sync", true);
    expect(await checking).toEqual(["inner", "outer"]);
    invalidator.refused("a test", "none");
    directory.set(group("inner"), team("inner", [BOB]));
    await pass(61_000);
    expect(await groupsOf("ada")).toEqual([]);
  });

  test("ends when the account expires", async () => {
    const { clock } = await open({});
    const accountExpires = `${BigInt(Math.ceil(clock.now()) + 5000 - Date.UTC(1601, 0)) * 10_000n}`;
    const { pass, groupsOf } = await withKept({ ...STAFF, [user("ada")]: person("ada", { accountExpires }) });
    await pass(4000);
    expect(await groupsOf("ada")).toEqual(["inner", "outer"]);
    await pass(2000);
    expect(await groupsOf("ada")).toEqual([]);
  });
});

test("whatever answers are under way, a call sees every change that was reported before it", async () => {
  const [USERS, GROUPS] = [
    ["a", "b"],
    ["g", "h", "i"],
  ];
  const DNS = [...USERS.map(user), ...GROUPS.map(group)];
  const colours = fc.subarray(["red", "rose", "blue"]);
  const item = fc.constantFrom(
    ...["(uid=a)", "(cn=g)", "(description=red)", "(description=r*)", "(description=*)", "(objectClass=person)"],
    ...[user("a"), group("h")].map((dn) => `(member=${dn})`),
  );
  const step = fc.record({
    dn: fc.constantFrom(...DNS),
    version: fc.option(fc.record({ description: colours, member: fc.subarray(DNS) }), { freq: 6 }),
    isChecked: fc.boolean(),
    turns: fc.nat(4),
  });
  const delays = fc.array(fc.nat(8), { minLength: 7, maxLength: 7 });
  const filters = fc.array(filtersOf(item), { minLength: 4, maxLength: 4 });
  const steps = fc.array(step, { minLength: 10, maxLength: 25 });

  await fc.assert(
    fc.asyncProperty(filters, steps, delays, async (filters, steps, delays) => {
      const { directory, write, search, groupsOf, upstream } = await open({});
      const passTurns = async (count) => {
        for (const _ of range(count)) await turn();
      };
      directory.delay = () => passTurns(delays[directory.requests % delays.length]);
      const matchesOf = (filter) =>
        directory
          .find("o=t", "subtree", parseFilter(filter))
          .map(({ dn }) => dn)
          .sort();
      function modelOf(name) {
        if (matchesOf(`(uid=${name})`).length === 0) return undefined;
        const found = new Set(matchesOf(`(member=${user(name)})`));
        for (const dn of found) for (const parent of matchesOf(`(member=${dn})`)) found.add(parent);
        return GROUPS.filter((cn) => found.has(group(cn)));
      }
      const ask = () =>
        Promise.all([...USERS.map(groupsOf), ...filters.map(async (filter) => (await search(filter)).dns)]);

      const racing = [];
      for (const { dn, version, isChecked, turns } of steps) {
        const [, name] = /=(\w)/.exec(dn);
        const { description, member } = version ?? {};
        const attributes = Object.entries(
          USERS.includes(name) ? person(name, { description }) : team(name, member, { description }),
        );
        await write(dn, version ? Object.fromEntries(attributes.filter(([, values]) => values.length > 0)) : undefined);
        // The second round's answers are kept, so the next step meets them.
        for (const _ of range(isChecked ? 2 : 0))
          expect(await ask()).toEqual([...USERS.map(modelOf), ...filters.map(matchesOf)]);
        if (!isChecked) racing.push(ask());
        await passTurns(turns);
      }
      await Promise.all(racing);
      expect(await ask()).toEqual([...USERS.map(modelOf), ...filters.map(matchesOf)]);
      upstream.stop();
    }),
    { numRuns: scaled(30) },
  );
});
