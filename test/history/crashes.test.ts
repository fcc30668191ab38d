import { expect, test } from "vitest";
import { CrashModel } from "./crash-model.js";
import { ACTS, crashRounds } from "./crasher.js";

test("kill -9 during writes, clears and swaps brings back nothing wrong or removed", { timeout: 300_000 }, async () => {
  const rounds = await crashRounds(ACTS.length);
  expect(rounds.filter(({ restoredCount }) => restoredCount > 1000).length).toBeGreaterThanOrEqual(3);
});

const [DN, ID] = ["cn=1,o=t", "b:1"];

async function modelWithVersion() {
  const model = new CrashModel();
  const version = { dn: DN, id: ID, text: "" };
  await model.put(DN, ID, (text) => (version.text = text));
  return { model, version };
}

test.each([DN, ID, "o=t", "b", ""])("the model catches a version that outlives a change to %j", async (name) => {
  const { model, version } = await modelWithVersion();
  await model.change([name], () => Promise.reject(new Error("no answer"))).catch(() => {});
  await model.change(["o=elsewhere"], () => {});
  expect(model.faultOf(version)).toBeUndefined();
  await model.change([name], () => {});
  expect(model.faultOf(version)).toMatch(/is stale/);
});

test("the model catches damaged bytes and another entry's ID", async () => {
  const { model, version } = await modelWithVersion();
  for (const damage of [{ text: `${version.text.slice(0, -1)}!` }, { id: "b:2" }])
    expect(model.faultOf({ ...version, ...damage })).toMatch(/never put/);
});
