import { expect, test } from "vitest";
import { dnOf } from "../../../support/cache.js";
import { ModelDirectory, openUpstream, turn } from "../../../support/directory.js";

const NO_URLS = { urls: [], hasOwnIdentity: false };
const [INNER, OUTER, A, B, C] = ["cn=inner", "cn=outer", "uid=a", "uid=b", "uid=c"].map((rdn) => `${rdn},o=t`);

/** `A` is in the outer group through the inner one, `B` directly, and `C` in neither. */
async function nestedGroups(mode) {
  const directory = new ModelDirectory();
  directory.set(INNER, { member: A, memberOf: OUTER });
  directory.set(OUTER, { member: [INNER, B, A] });
  directory.set(A, { memberOf: [INNER, OUTER] });
  directory.set(B, { memberOf: OUTER });
  directory.set(C, { memberOf: [] });
  const sidecar = await openUpstream(directory, { mode });
  await sidecar.invalidator.foundGroup(dnOf(INNER), [A], NO_URLS);
  await sidecar.invalidator.foundGroup(dnOf(OUTER), [INNER, B], NO_URLS);
  return { directory, ...sidecar };
}

test("a group that lists nested members follows a change to the inner group", async () => {
  const { directory, read, changed } = await nestedGroups("on_demand");
  await read(OUTER, "member");
  directory.set(OUTER, { member: [INNER, B, A, C] });
  await changed(INNER, "put", [A, C]);
  expect(await read(OUTER, "member")).toBe([INNER, B, A, C].join());
});

test("a direct member joins and another leaves, and the nested members are not read again", async () => {
  const { directory, changed, pass, cache } = await nestedGroups("mirror");
  const invalidated = new Set();
  cache.listeners.push(({ dn }) => invalidated.add(dn.text));
  directory.set(B, {});
  directory.set(C, { memberOf: OUTER });
  await changed(OUTER, "put", [INNER, C]);
  for (const ms of [50, 500, 5000]) await pass(ms);
  expect(invalidated).toEqual(new Set([OUTER, B, C]));
});

test("a nested member that was being read during the change is invalidated when it has arrived", async () => {
  const { directory, read, changed, pass } = await nestedGroups("on_demand");
  await read(INNER);
  const release = directory.hold();
  const reading = read(A);
  await turn();
  directory.set(A, { memberOf: INNER });
  await changed(OUTER, "put", [B]);
  release();
  await reading;
  await pass(50);
  expect(await read(A, "memberOf")).toBe(INNER);
});

test("a feed that starts afresh after a break has the profile read again", async () => {
  const { invalidator, upstream, pass } = await nestedGroups("on_demand");
  const { read } = upstream.client;
  const dns = [];
  upstream.client.read = (dn, attributes) => dns.push(dn) && read(dn, attributes);
  for (const isResumed of [true, false]) {
    invalidator.down("cut", "wait");
    invalidator.live("sync", isResumed);
    await pass(3000);
    expect(dns.includes("cn=Subschema")).toBe(!isResumed);
  }
});

test.each([
  ["an added link invalidates its two ends", { type: "member", kind: "added", targets: [C] }, [OUTER, C]],
  ["a removed link invalidates its two ends", { type: "member", kind: "removed", targets: [B] }, [OUTER, B]],
  [
    "a whole list also invalidates who was on it",
    { type: "member", kind: "replaced", targets: [C] },
    [OUTER, INNER, A, B, C],
  ],
  ["text that looks like a DN is no link", { type: "description", kind: "replaced", targets: [C] }, [OUTER]],
])("%s", async (_, link, expected) => {
  const { invalidator, cache } = await nestedGroups("mirror");
  const invalidated = new Set();
  const onlyTold = [];
  cache.listeners.push(({ dn, isForWatchers }) => (isForWatchers ? onlyTold.push(dn.text) : invalidated.add(dn.text)));
  await invalidator.updated(dnOf(OUTER), { links: [link], isNew: false, hasNewPrimaryGroup: false });
  expect(invalidated).toEqual(new Set(expected));
  expect(onlyTold).toEqual(link.type === "member" && link.kind === "replaced" ? ["o=t"] : []);
});

test.each(["on_demand", "mirror"])("%s: a reference into a moved subtree is rewritten late", async (mode) => {
  const { directory, invalidator, read, pass } = await nestedGroups(mode);
  const [before, after] = ["old", "new"].map((name) => `uid=x,ou=deep,ou=${name},o=t`);
  directory.set("cn=late,o=t", { uniqueMember: `${before}#'01'B` });
  await invalidator.changed("put", dnOf("cn=late,o=t"), []);
  await invalidator.moved(dnOf("ou=old,o=t"), dnOf("ou=new,o=t"));
  for (const ms of [50, 500]) {
    await pass(ms);
    expect(await read("cn=late,o=t", "uniqueMember")).toBe(`${before}#'01'B`);
  }
  directory.set("cn=late,o=t", { uniqueMember: after });
  await pass(5000);
  expect(await read("cn=late,o=t", "uniqueMember")).toBe(after);
});

test("a move from an unsure place drops everything", async () => {
  const { invalidator, cache } = await nestedGroups("mirror");
  await invalidator.moved(dnOf("ou=old,o=t"), undefined, false);
  expect(cache.has(dnOf(C).key)).toBe(false);
});

test("a mirror tells watchers of lost members that are absent or unchanged, and does not read them", async () => {
  const { directory, invalidator, changed, pass, cache } = await nestedGroups("mirror");
  const [group, absent] = ["cn=g,o=t", "uid=absent,o=t"];
  await invalidator.foundGroup(dnOf(group), [C, absent], NO_URLS);
  const heard = [];
  cache.listeners.push(({ dn }) => heard.push(dn.text));
  const before = directory.requests;
  await changed(group, "put", []);
  for (const ms of [50, 500, 5000]) await pass(ms);
  expect([heard, directory.requests - before]).toEqual([[group, C, absent], 1]);
});

test("watchers hear of the whole base if a group's former members are unknown, and the copies stay", async () => {
  const { invalidator, changed, cache } = await nestedGroups("mirror");
  invalidator.missedGroups();
  const heard = [];
  cache.listeners.push(({ type, dn }) => heard.push(`${type} ${dn.text}`));
  await invalidator.changed("put", dnOf("cn=g,o=t"), [B], { ...NO_URLS, isNew: false });
  await changed("cn=new,o=t", "put", [B]);
  expect([heard.filter((event) => !event.startsWith("put")), cache.has(dnOf(C).key)]).toEqual([
    ["subtree_cleared o=t"],
    true,
  ]);
});
