import { expect, test } from "vitest";
import { standardSchema } from "../../src/ldap/schema/schema.js";
import { NamedMaps } from "../../src/maps/named-maps.js";
import { SliceScheduler } from "../../src/runtime/async/slice-scheduler.js";
import { ManualScheduler } from "../support/manual-time.js";

function setUp(budgetBytes = Infinity) {
  const scheduler = new ManualScheduler();
  const maps = Object.assign(new NamedMaps(standardSchema, scheduler), { budgetBytes });
  const run = (steps) => scheduler.until(scheduler.run(steps));
  const putAll = (items: Record<string, string>) => run(maps.putAll("m", Object.entries(items)));
  return { maps, scheduler, run, putAll, content: async () => [...(await run(maps.read("m")))] };
}

test("a putAll past the budget changes nothing, not even a spelling", async () => {
  const { maps, putAll, content } = setUp(20_000);
  await putAll({ "o=a": "1", "o=b": "2" });
  const [before, { usedBytes }] = [await content(), maps];
  for (const size of [15_000, 100_000]) {
    const items = { "O=A": "3", "cn=x,o=c": "x".repeat(size), "o=d": "4" };
    await expect(putAll(items)).rejects.toMatchObject({ code: "exhausted", message: /max_map_size/ });
    expect([await content(), maps.usedBytes]).toEqual([before, usedBytes]);
  }
});

test("a map that is over a lowered budget can still shrink", async () => {
  const { maps, putAll } = setUp();
  await putAll({ "o=a": "x".repeat(9000) });
  maps.budgetBytes = 100;
  await expect(putAll({ "o=a": "small" })).resolves.toEqual(["x".repeat(9000)]);
  await expect(putAll({ "o=b": "small" })).rejects.toMatchObject({ code: "exhausted" });
});

test("nobody sees a putAll half done", async () => {
  const { putAll, content } = setUp();
  const writing = putAll({ "o=a": "1", "o=b": "2", "o=c": "3" });
  expect(await content()).toHaveLength(3);
  await writing;
});

test("an emptied map costs nothing, even if its name was used again while it was being freed", async () => {
  const { maps, run, putAll, content } = setUp();
  await putAll({ "o=a": "1", "cn=x,o=a": "2" });
  const removal = await run(maps.detach("m", ""));
  await putAll({ "o=b": "3" });
  await run(removal.finish());
  expect(await content()).toEqual([["o=b", "3"]]);
  await run(maps.remove("m", "o=b"));
  expect([maps.usedBytes, maps.mapCount]).toEqual([0, 0]);
});

test("at the memory limit a long putAll is refused whole, even if the map would not grow", async () => {
  const maps = new NamedMaps(standardSchema, new SliceScheduler());
  const run = (steps) => new SliceScheduler().run(steps);
  await run(maps.putAll("m", [["o=a", "1"]]));
  maps.hasRoom = () => false;
  expect(() => maps.checkRoomToHold(20_000)).toThrow(/memory limit/);
  await expect(async () => run(maps.putAll("m", Array(20_000).fill(["o=a", "2"])))).rejects.toThrow(/memory limit/);
  expect(await run(maps.putAll("m", [["o=a", "3"]]))).toEqual(["1"]);
});
