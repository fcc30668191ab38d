import fc from "fast-check";
import { expect, test } from "vitest";
import { DitMap, LdapError, Schema } from "../../src/index.js";
import { anyDn, idOf, isAtOrBelow, spell } from "../support/small-tree.js";

/** The plain way to do it: a flat map, scanned for every question. */
class Model {
  readonly items = new Map<string, [string, number]>();
  /** Stored DNs and their ancestors, in the order they appeared. */
  nodes = [""];

  set(id: string, item: [string, number]) {
    this.items.set(id, item);
    for (let depth = 1; depth <= id.length; depth++) {
      if (!this.nodes.includes(id.slice(0, depth))) this.nodes.push(id.slice(0, depth));
    }
  }

  delete(ids: string[]) {
    for (const id of ids) this.items.delete(id);
    this.nodes = this.nodes.filter((node) => node === "" || [...this.items.keys()].some((id) => isAtOrBelow(id, node)));
  }

  childNodes(parent: string) {
    return this.nodes.filter((node) => node.length === parent.length + 1 && isAtOrBelow(node, parent));
  }

  subtree(base: string): string[] {
    return [...(this.items.has(base) ? [base] : []), ...this.childNodes(base).flatMap((child) => this.subtree(child))];
  }

  closest(base: string): string[] {
    return this.childNodes(base).flatMap((child) => (this.items.has(child) ? [child] : this.closest(child)));
  }

  itemsOf(ids: string[]) {
    return ids.map((id) => this.items.get(id));
  }
}

const changes = fc.record({ kind: fc.constantFrom("set", "set", "set", "delete", "deleteSubtree"), dn: anyDn });

function apply(map: DitMap<number>, model: Model, { kind, dn }, value: number) {
  const id = idOf(dn.path);
  if (kind === "set") {
    expect(map.swap(dn.text, value)).toEqual(model.items.get(id));
    model.set(id, [dn.text, value]);
  } else if (kind === "delete") {
    expect(map.take(dn.text)).toEqual(model.items.get(id));
    model.delete([id]);
  } else {
    expect(map.deleteSubtree(dn.text)).toBe(model.subtree(id).length);
    model.delete(model.subtree(id));
  }
}

test("it answers every question as a flat map would, and keeps no node that it does not need", () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(changes, anyDn), { maxLength: 50, size: "large" }), (steps) => {
      const map = new DitMap<number>();
      const model = new Model();
      for (const [value, [change, { path, text }]] of steps.entries()) {
        apply(map, model, change, value);
        const id = idOf(path);
        const base = [3, 2, 1, 0].map((depth) => id.slice(0, depth)).find((above) => model.items.has(above));
        expect({
          all: [...map],
          size: map.size,
          value: map.get(text),
          has: map.has(text),
          base: map.baseOf(text),
          hasSubtree: map.hasSubtree(text),
          hasSubordinate: map.hasSubordinate(text),
          subtree: [...map.subtree(text)],
          children: [...map.children(text)],
          closest: [...map.closestSubordinates(text)],
          childDns: [...map.computeChildrenDns(text)].map((dn) => dn.toLowerCase().replaceAll(" ", "")),
          treeBytes: map.treeBytes,
        }).toEqual({
          all: model.itemsOf(model.subtree("")),
          size: model.items.size,
          value: model.items.get(id)?.[1],
          has: model.items.has(id),
          base: model.items.get(base),
          hasSubtree: model.subtree(id).length > 0,
          hasSubordinate: model.childNodes(id).length > 0,
          subtree: model.itemsOf(model.subtree(id)),
          children: model.itemsOf(model.childNodes(id).filter((child) => model.items.has(child))),
          closest: model.itemsOf(model.closest(id)),
          childDns: model.items.has(id) ? model.childNodes(id).map((child) => spell([...child])) : [],
          treeBytes: new DitMap(model.items.values()).treeBytes,
        });
      }
    }),
  );
});

test("a listing that runs through changes gives what stays once, and nothing that has gone", () => {
  fc.assert(
    fc.property(
      fc.array(anyDn, { minLength: 15, maxLength: 30 }),
      anyDn,
      fc.array(fc.array(changes, { maxLength: 3 }), { minLength: 20 }),
      (initial, base, bursts) => {
        const map = new DitMap<number>();
        const model = new Model();
        for (const dn of initial) apply(map, model, { kind: "set", dn }, 0);
        const baseId = idOf(base.path.slice(0, 1));
        const stayed = new Set(model.subtree(baseId));
        const listed: string[] = [];
        for (const item of map.subtree(spell([...baseId]))) {
          const id = [...model.items].find(([, [dn]]) => dn === item[0])?.[0];
          expect(item).toEqual(model.items.get(id));
          listed.push(id);
          for (const change of bursts[listed.length] ?? []) {
            apply(map, model, change, listed.length);
            for (const each of stayed) if (!model.items.has(each)) stayed.delete(each);
          }
        }
        expect(new Set(listed).size).toBe(listed.length);
        expect(listed).toEqual(expect.arrayContaining([...stayed]));
      },
    ),
    { numRuns: 500 },
  );
});

test("a put onto a DN that was only an ancestor adds one to the size", () => {
  expect(new DitMap([["cn=a,o=t", 1]]).set("o=t", 2).size).toBe(2);
});

test("removing an only child leaves its parent childless", () => {
  const map = new DitMap(Object.entries({ "o=t": 1, "cn=a,o=t": 2 }));
  map.delete("cn=a,o=t");
  expect([map.hasSubordinate("o=t"), [...map.children("o=t")]]).toEqual([false, []]);
});

test("a detached subtree is gone at once, and what is put there meanwhile stays", () => {
  const map = new DitMap(Object.entries({ "o=t": 1, "cn=a,o=t": 2, "o=u": 3 }));
  const { size, items } = map.detachSubtree("o=t");
  expect([size, map.size, map.has("cn=a,o=t")]).toEqual([2, 1, false]);
  map.set("cn=a,o=t", 4);
  expect(Object.fromEntries(items)).toEqual({ "o=t": 1, "cn=a,o=t": 2 });
  expect(Object.fromEntries(map)).toEqual({ "o=u": 3, "cn=a,o=t": 4 });
});

test("it holds undefined like any other value", () => {
  const map = new DitMap([["o=t", undefined]]);
  expect([map.has("o=t"), map.hasValue(undefined), map.delete("o=t"), map.isEmpty]).toEqual([true, true, true, true]);
});

test("setAll with one malformed DN changes nothing", () => {
  const map = new DitMap<number>();
  expect(() => map.setAll(Object.entries({ "o=t": 1, nonsense: 2 }))).toThrow(LdapError);
  expect(map.size).toBe(0);
});

test("its schema says where case counts", () => {
  const items = Object.entries({ "badge=a": 1, "badge=A": 2 });
  expect([new DitMap(items).size, new DitMap(items, new Schema({ badge: "caseExactMatch" })).size]).toEqual([1, 2]);
});
