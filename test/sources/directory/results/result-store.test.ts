import { expect, test } from "vitest";
import { ResultStore } from "../../../../src/sources/directory/results/result-store.js";
import { tags } from "../../../../src/sources/directory/results/tags.js";
import { keyOf } from "../../../support/cache.js";
import { turn } from "../../../support/directory.js";
import { range } from "../../../support/sidecar.js";

/** The first is known when a request is sent, and the second only from its answer. */
const [OF_QUERY, OF_ANSWER, OTHER] = [1, 2, 3];

function open() {
  const store = new ResultStore(2 ** 24);
  const [requests, replacements] = [[], []];
  const fetch = (id = "a", given = {}) =>
    store.fetch(id, {
      dependencies: { base: keyOf("o=t"), scope: "subtree", tags: [OF_QUERY], types: [], isLinked: false, ...given },
      ask: () => new Promise((resolve, reject) => requests.push({ resolve, reject })),
      toKeep: (value) => ({ value, tags: [OF_ANSWER], bytes: 10 }),
      onReplaced: (...values) => replacements.push(values),
    });
  function keep(id, value, given = {}) {
    const fetching = fetch(id, given);
    requests.at(-1).resolve(value);
    return fetching;
  }
  return { store, requests, replacements, fetch, keep };
}

const CHANGES = [
  ["a tag of the query", (store) => store.drop(OF_QUERY)],
  ["a tag of the answer", (store) => store.drop(OF_ANSWER)],
  ["its subtree", (store) => store.dropSubtree(keyOf("ou=x,o=t"))],
  ["everything", (store) => store.clear()],
];

test("callers share one request, and its answer is kept, through an unrelated change", async () => {
  const { store, requests, fetch } = open();
  const first = fetch();
  store.drop(OTHER);
  const second = fetch();
  requests[0].resolve("one");
  expect([await first, await second, store.get("a"), requests.length]).toEqual(["one", "one", "one", 1]);
});

test.each(CHANGES)("a change to %s drops a kept answer", async (_, change) => {
  const { store, keep } = open();
  await keep("a", "old");
  change(store);
  expect(store.get("a")).toBeUndefined();
});

test.each(CHANGES)("after a change to %s, an answer under way goes only to earlier callers", async (_, change) => {
  const { store, requests, fetch } = open();
  const earlier = [fetch(), fetch()];
  change(store);
  const later = fetch();
  requests[0].resolve("old");
  expect([await Promise.all(earlier), store.get("a")]).toEqual([["old", "old"], undefined]);
  await turn();
  requests[1].resolve("new");
  expect([await later, store.get("a")]).toEqual(["new", "new"]);
});

test("an outdated answer that arrives late does not replace a newer one", async () => {
  const { store, requests, fetch, keep } = open();
  const slow = fetch();
  store.drop(OF_QUERY);
  await keep("a", "new");
  requests[0].resolve("old");
  await slow;
  expect(store.get("a")).toBe("new");
});

test("a change is not forgotten when too many others follow it during a request", async () => {
  const { store, requests, fetch } = open();
  const slow = fetch();
  store.drop(OF_ANSWER);
  for (const i of range(100_001)) store.drop(100 + i);
  requests[0].resolve("old");
  await slow;
  expect(store.get("a")).toBeUndefined();
});

test("a failure reaches all who share the request, and the next caller asks again", async () => {
  const { requests, fetch, keep } = open();
  const outcomes = Promise.allSettled([fetch(), fetch()]);
  requests[0].reject(new Error("down"));
  expect((await outcomes).map(({ status }) => status)).toEqual(["rejected", "rejected"]);
  expect(await keep("a", "one")).toBe("one");
});

test("a replacement is reported only if no change had dropped the old value", async () => {
  const { store, keep, replacements } = open();
  await keep("a", "one");
  await keep("a", "two");
  store.drop(OF_QUERY);
  await keep("a", "three");
  expect(replacements).toEqual([["one", "two"]]);
});

test("a change to a subtree spares the results of other subtrees, unless they are linked", async () => {
  const { store, keep } = open();
  await keep("plain", 1, { base: keyOf("ou=y,o=t") });
  await keep("linked", 2, { base: keyOf("ou=y,o=t"), isLinked: true });
  store.dropSubtree(keyOf("ou=x,o=t"));
  expect([store.get("plain"), store.get("linked")]).toEqual([1, undefined]);
});

test("once 200 attribute types are watched, any change drops a result that needs another", async () => {
  const { store, keep } = open();
  await keep("watched", 1, { types: range(200).map((i) => `t${i}`) });
  await keep("unwatched", 2, { types: ["another"] });
  store.drop(tags.anything);
  expect([store.get("watched"), store.get("unwatched"), store.watchedTypes.size]).toEqual([1, undefined, 200]);
});
