import { expect, test } from "vitest";
import { Keys } from "../../../src/sources/shared/keys.js";
import { Publisher } from "../../../src/sources/shared/publisher.js";
import { dnOf } from "../../support/cache.js";
import { turn } from "../../support/directory.js";
import { ManualClock } from "../../support/manual-time.js";

test("the publisher is not caught up while a change is in flight, even if a later one was refused and resent", async () => {
  const stamp = { epoch: "e", position: 1 };
  const quick = { publish: async () => stamp, write: async () => {}, delete: async () => {} };
  let arrive = () => {};
  const slow = { ...quick, publish: () => new Promise((resolve) => (arrive = () => resolve(stamp))) };
  const parts = { settings: { timeoutMs: 1000 }, keys: new Keys("t"), clock: new ManualClock(), id: "me" };
  const publisher = new Publisher({ ...parts, connection: () => slow });

  const first = publisher.publish({ type: "put", dn: dnOf("o=first") }, { encoded: { length: 2 ** 30 } });
  await expect(publisher.publish({ type: "removed", dn: dnOf("o=refused") })).rejects.toThrow("too much is waiting");
  await publisher.sendOwed(quick);
  const caughtUp = publisher.isCaughtUp();
  expect(await Promise.race([caughtUp, turn().then(() => "undecided")])).toBe("undecided");
  arrive();
  await first;
  expect(await caughtUp).toBe(true);
});
