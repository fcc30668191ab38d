import fc from "fast-check";
import { expect, test } from "vitest";
import { runToCompletion } from "../../../../src/ldap/work.js";
import { GroupSnapshots } from "../../../../src/sources/directory/groups/group-snapshots.js";
import { keyHashOf } from "../../../../src/sources/directory/groups/member-set.js";
import { dnOf, keyOf } from "../../../support/cache.js";

const dn = (name) => dnOf(`cn=${name},o=t`);
const hashes = (...names) => new Set(names.map((name) => keyHashOf(dn(name).key)));
function update(snapshots, group, members, required = undefined) {
  const { added, removed, isExact } = runToCompletion(snapshots.update(dn(group), members.map(dn), true, required));
  return { added: added.map(({ text }) => /=(.*),/.exec(text)[1]), removed, isExact };
}

test("a diff has exactly the members that came and went", () => {
  const lists = fc.uniqueArray(fc.nat(20).map(String));
  fc.assert(
    fc.property(lists, lists, (before, after) => {
      const snapshots = new GroupSnapshots(Infinity);
      expect(update(snapshots, "g", before).isExact).toBe(false);
      expect(update(snapshots, "g", after)).toEqual({
        added: after.filter((name) => !before.includes(name)),
        removed: hashes(...before.filter((name) => !after.includes(name))),
        isExact: true,
      });
    }),
  );
});

test("of two members that share a key, one can leave", () => {
  const snapshots = new GroupSnapshots(Infinity);
  update(snapshots, "g", ["weiß", "weiss"]);
  expect(update(snapshots, "g", ["weiss"])).toMatchObject({ added: [], removed: hashes("weiß") });
});

test("a member that was deleted since the snapshot counts as new, once", () => {
  const snapshots = new GroupSnapshots(Infinity);
  update(snapshots, "g", ["a", "b"]);
  snapshots.entryRemoved(keyOf("cn=b,o=t"));
  expect([1, 2].map(() => update(snapshots, "g", ["a", "b"]).added)).toEqual([["b"], []]);
  snapshots.doubtAll();
  expect([1, 2].map(() => update(snapshots, "g", ["a", "b"]).isExact)).toEqual([false, true]);
});

test("without room, only a group with the required member is kept", () => {
  const snapshots = new GroupSnapshots(0);
  const twice = (group, members) => [1, 2].map(() => update(snapshots, group, members, dn("account").key).isExact);
  expect([twice("g", ["a"]), twice("h", ["account"])]).toEqual([
    [false, false],
    [false, true],
  ]);
});

test("an entry's groups are found at any depth, also in a cycle", () => {
  const snapshots = new GroupSnapshots(Infinity);
  for (const [group, members] of Object.entries({ h: ["g"], g: ["a", "h"], other: ["b"] }))
    update(snapshots, group, members);
  expect(runToCompletion(snapshots.withGroupsOf([dn("a").key]))).toEqual(hashes("a", "g", "h"));
});

function lostBy(snapshots, group, members) {
  const { lost } = runToCompletion(snapshots.update(dn(group), members.map(dn), members.length > 0, undefined));
  return lost?.map(({ text }) => text.slice(3, -4));
}

test("lost members are named, in a group of any size", () => {
  const snapshots = new GroupSnapshots(Infinity);
  const all = Array.from({ length: 2500 }, (_, i) => `ü${i}`);
  expect([all, all.slice(1, -1)].map((members) => lostBy(snapshots, "g", members))).toEqual([[], ["ü0", "ü2499"]]);
});

test("a lost member is followed through the renames and moves since the snapshot, in their order", () => {
  const snapshots = new GroupSnapshots(Infinity);
  snapshots.entryRenamed(dn("a,cn=x").key, dn("earlier"));
  lostBy(snapshots, "g,cn=x", ["a,cn=x", "stays,cn=x"]);
  snapshots.entryRenamed(dn("b,cn=y").key, dn("namesake"));
  runToCompletion(snapshots.subtreeMoved(dn("x").key, dn("y")));
  snapshots.entryRenamed(dn("a,cn=y").key, dn("b,cn=y"));
  expect(lostBy(snapshots, "g,cn=y", ["stays,cn=y"])).toEqual(["a,cn=x", "b,cn=y"]);
});

test.each([
  ["the group", 0, 0],
  ["the members' DNs", Infinity, 0],
])("without room for %s, its losses are unknown, though another entry has none", (_, maxBytes, maxNameBytes) => {
  const snapshots = new GroupSnapshots(maxBytes, maxNameBytes);
  lostBy(snapshots, "g", ["a"]);
  expect([lostBy(snapshots, "g", []), lostBy(snapshots, "user", [])]).toEqual([undefined, []]);
});
