import { expect, test } from "vitest";
import { range } from "../support/sidecar.js";
import { faultsIn } from "./checker.js";
import { Recorder } from "./recorder.js";

test("concurrent clients see no stale read and no second copy, through swaps, expiry and kill -9", {
  timeout: 300_000,
}, async () => {
  const recorder = new Recorder();
  for (const _ of range(4)) await recorder.round();
  const { history, failures } = recorder;
  expect([faultsIn(history), failures]).toEqual([[], []]);
  expect(recorder.nearCacheHits).toBeGreaterThan(20);

  // The run was rich enough to show a fault: here, a cache that never lets go of an entry's first version.
  const reads = history.filter(({ kind }) => kind === "read");
  const stuck = reads.map((read) => ({ ...reads.find(({ dn }) => dn === read.dn), start: read.start, end: read.end }));
  expect(faultsIn([...history, ...stuck]).length).toBeGreaterThan(100);
});

const [DN, OTHER] = ["cn=1,o=t", "cn=2,o=t"];
const put = (start, version, rest) => ({
  kind: "put",
  dn: DN,
  id: "x:1",
  version,
  outcome: "stored",
  start,
  end: start + 10,
  ...rest,
});
const removal = (start, scope) => ({ kind: "removal", isAnswered: true, start, end: start + 10, ...scope });
const read = (start, rest) => ({
  kind: "read",
  asked: DN,
  dn: DN,
  id: "x:1",
  version: "v1",
  start,
  end: start + 10,
  ...rest,
});
const held = (dn, id, rest) => ({ dn, id, idOfDn: id, dnOfId: dn, ...rest });

test.each([
  ["a replaced version", [put(0, "v1"), put(20, "v2"), read(40)], "is stale"],
  [
    "the old version, after a put that no level took",
    [put(0, "v1"), put(20, "v2", { outcome: "not stored" }), read(40)],
    "is stale",
  ],
  ["a removed entry", [put(0, "v1"), removal(20, { dn: DN }), read(40)], "is stale"],
  ["a cleared subtree", [put(0, "v1"), removal(20, { base: "o=t" }), read(40)], "is stale"],
  ["a cleared backend", [put(0, "v1"), removal(20, { backend: "x" }), read(40)], "is stale"],
  ["an ID's former DN", [put(0, "v1"), put(20, "v2", { dn: OTHER }), read(40)], "is stale"],
  ["a fill that a change overtook", [removal(20, { dn: DN }), put(40, "v1", { tokenAt: 10 }), read(60)], "is stale"],
  [
    "a near cache that lags for too long",
    [put(0, "v1"), put(20, "v2"), read(90, { nearClient: 1, currentAt: 40 })],
    "is stale",
  ],
  [
    "a near cache that hides its own write",
    [put(0, "v1"), put(20, "v2", { nearClient: 1 }), read(40, { nearClient: 1, currentAt: 0 })],
    "own change",
  ],
  ["a refused fill", [put(0, "v1", { tokenAt: 0, outcome: "outdated" }), read(20)], "was refused"],
  ["an expired entry", [put(0, "v1", { ttlMs: 5 }), read(100)], "had expired"],
  ["another DN's entry", [put(0, "v1"), read(20, { asked: OTHER })], "is not cn=2"],
  ["damaged bytes", [put(0, "v1"), read(20, { version: "w1" })], "was never put"],
  ["a DN in two levels", [{ kind: "snapshot", held: [held(DN, "x:1"), held(DN, "x:2")] }], "held twice"],
  ["an ID that leads elsewhere", [{ kind: "snapshot", held: [held(DN, "x:1", { dnOfId: OTHER })] }], "do not map"],
])("the checker catches %s", (_, history, fault) => {
  expect(faultsIn(history)).toEqual([expect.stringContaining(fault)]);
});

test.each([
  ["a read during the change", [put(0, "v1"), put(20, "v2"), read(25)]],
  ["a near cache that lags a little", [put(0, "v1"), put(20, "v2"), read(40, { nearClient: 1, currentAt: 25 })]],
  ["either of two concurrent puts", [put(0, "v1"), put(5, "v2"), read(40)]],
  ["a change that was never answered", [put(0, "v1"), removal(20, { dn: DN, isAnswered: false }), read(40)]],
  ["a clear elsewhere", [put(0, "v1"), removal(20, { base: "=t" }), removal(20, { backend: "y" }), read(40)]],
  ["a slow fill over a quick one", [put(20, "v2", { tokenAt: 15 }), put(40, "v1", { tokenAt: 10 }), read(60)]],
])("the checker allows %s", (_, history) => {
  expect(faultsIn(history)).toEqual([]);
});
