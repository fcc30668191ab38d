import { expect, test } from "vitest";
import { status } from "../../src/client/index.js";
import { clientAt, description, startWithClient } from "../support/client.js";
import { freePort } from "../support/ports.js";
import { entry, eventually, range, startSidecar } from "../support/sidecar.js";

/** A loader whose calls the test finishes by hand. */
function manualLoader() {
  const calls = [];
  const load = () => new Promise((resolve, reject) => calls.push({ resolve, reject }));
  const reached = (count) => eventually(() => expect(calls).toHaveLength(count));
  return { calls, load, reached };
}

const version = (text) => entry("o=t", { description: text });

test("concurrent misses share one load, also while other entries change", async () => {
  const { client } = await startWithClient();
  const { calls, load, reached } = manualLoader();
  const reads = range(20).map(() => client.getOrLoad("o=t", load));
  await reached(1);
  await client.removeEntry("o=other");
  reads.push(client.getOrLoad("o=t", load));
  await client.containsEntry("o=t");
  calls[0].resolve({ entry: version("loaded"), ref: { backendId: "b", entryId: 1 } });
  expect((await Promise.all(reads)).map(description)).toEqual(range(21).map(() => "loaded"));
  expect(await client.getOrLoad("O=T", load)).toMatchObject({ ref: { entryId: 1n }, level: "default" });
  expect(calls).toHaveLength(1);
});

test.each([
  ["an old version", version("old"), "old"],
  ["no entry", undefined, undefined],
])("a load that found %s before a change is neither cached nor given to a later caller", async (_, loaded, seen) => {
  const { client } = await startWithClient();
  const { calls, load, reached } = manualLoader();
  const before = client.getOrLoad("o=t", load);
  await reached(1);
  await client.removeEntry("o=t");
  const after = client.getOrLoad("o=t", load);
  await client.containsEntry("o=t");
  calls[0].resolve(loaded);
  expect(description(await before)).toBe(seen);
  await reached(2);
  expect(await client.getEntry("o=t")).toBeUndefined();
  calls[1].resolve(version("new"));
  expect(description(await after)).toBe("new");
});

test("a loader's failure reaches its callers and is not remembered", async () => {
  const { client } = await startWithClient();
  const failing = () => {
    throw new Error("directory down");
  };
  await expect(client.getOrLoad("o=t", failing)).rejects.toThrow("directory down");
  await expect(client.getOrLoad("o=t", () => entry("no dn"))).rejects.toMatchObject({ code: status.INVALID_ARGUMENT });
  expect(description(await client.getOrLoad("o=t", () => version("up")))).toBe("up");
});

test("a caller that gives up leaves the others their load, and a hung load blocks no later caller", async () => {
  const { client } = await startWithClient();
  const { calls, load, reached } = manualLoader();
  const aborter = new AbortController();
  const [leader, invalidator] = [client.getOrLoad("o=t", load, aborter), client.getOrLoad("o=t", load)];
  await reached(1);
  aborter.abort("gone");
  await expect(leader).rejects.toBe("gone");
  expect(description(await client.getOrLoad("o=t", () => version("second")))).toBe("second");
  calls[0].resolve(version("first"));
  expect(description(await invalidator)).toBe("first");
});

test("a call's own time-out covers the wait for a sidecar, whatever the client's is", async () => {
  const address = `127.0.0.1:${await freePort()}`;
  const read = clientAt(address, { timeoutMs: 1 }).getOrLoad("o=t", () => version("loaded"), { timeoutMs: 60_000 });
  const [cached] = await Promise.all([read, startSidecar({ args: ["--listen", address] })]);
  expect(description(cached)).toBe("loaded");
});

test("the caller gets its entry though the sidecar has died during the load", async () => {
  const { sidecar, client } = await startWithClient();
  const cached = await client.getOrLoad("o=t", async () => {
    await sidecar.stop("SIGKILL");
    await client.getEntry("o=t", { timeoutMs: 100 }).catch(() => {});
    return version("loaded");
  });
  expect([description(cached), cached.level]).toEqual(["loaded", ""]);
});
