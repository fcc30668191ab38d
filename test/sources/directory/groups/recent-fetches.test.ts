import { expect, test, vi } from "vitest";
import { ModelDirectory, openUpstream } from "../../../support/directory.js";

const [A, B, FLEETING] = ["uid=a", "uid=b", "cn=fleeting"].map((rdn) => `${rdn},o=t`);
const isFleeting = ({ text }) => text === FLEETING;

async function afterFetching() {
  const directory = new ModelDirectory();
  directory.set(A, { memberOf: FLEETING });
  directory.set(B, { memberOf: "cn=lasting,o=t" });
  directory.set(FLEETING, { member: A });
  const sidecar = await openUpstream(directory);
  const { invalidator, cache, read, pass } = sidecar;
  invalidator.pollStarted();
  await invalidator.pollEnded(true, isFleeting);
  await pass(1);
  invalidator.pollStarted();
  for (const dn of [A, B, FLEETING]) await read(dn);
  return { ...sidecar, cached: () => [A, B, FLEETING].filter((dn) => cache.has(dn)) };
}

test("entries that have or link to a DN which no poll saw are dropped after the next whole poll", async () => {
  const { invalidator, cached } = await afterFetching();
  await invalidator.pollEnded(true, isFleeting);
  expect(cached()).toEqual([A, B, FLEETING]);
  // The first of these two polls fails.
  invalidator.pollStarted();
  invalidator.pollStarted();
  await invalidator.pollEnded(true, isFleeting);
  expect(cached()).toEqual([B]);
});

test("nothing is checked if nothing was written since before the fetch", async () => {
  const { invalidator } = await afterFetching();
  const mayBeGone = vi.fn(isFleeting);
  await invalidator.pollEnded(false, mayBeGone);
  invalidator.pollStarted();
  await invalidator.pollEnded(false, mayBeGone);
  expect(mayBeGone).not.toHaveBeenCalled();
});
