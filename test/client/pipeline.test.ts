import { Server, ServerCredentials } from "@grpc/grpc-js";
import { expect, onTestFinished, test } from "vitest";
import { status } from "../../src/client/index.js";
import { clientAt, description, startRelay, startWithClient } from "../support/client.js";
import { freePort } from "../support/ports.js";
import { api, entry, eventually, launch, range, startSidecar } from "../support/sidecar.js";

/** A peer that shows what arrives on the wire. */
async function startPeer(onRequest) {
  const server = new Server();
  server.addService(api.EntryCache.service, {
    Pipeline: (stream) => stream.on("data", (request) => onRequest(request, stream)),
  });
  const port = await new Promise((resolve) =>
    server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (_, bound) => resolve(bound)),
  );
  onTestFinished(() => server.forceShutdown());
  return `127.0.0.1:${port}`;
}

const misses = ({ operations, tag }) => ({
  tag,
  results: operations.map(({ get }) => ({ get: { fillToken: get.dn } })),
});

test("the calls of one tick travel in one message, and responses find their callers in any order", async () => {
  const requests = [];
  const address = await startPeer((request, stream) => {
    if (requests.push(request) === 2) for (const each of requests.toReversed()) stream.write(misses(each));
  });
  const client = clientAt(address);
  const first = range(50).map((i) => client.lookUp(`cn=${i}`));
  await eventually(() => expect(requests).toHaveLength(1));
  const answers = await Promise.all([...first, client.lookUp("cn=50")]);
  expect(answers.map(({ fillToken }) => fillToken)).toEqual(range(51).map((i) => `cn=${i}`));
  expect(requests.map(({ operations }) => operations.length)).toEqual([50, 1]);
});

test("a refusal of the stream fails its calls with that status", async () => {
  const address = await startPeer((_, stream) =>
    stream.emit("error", { code: status.UNAUTHENTICATED, details: "who?" }),
  );
  await expect(clientAt(address).getEntry("o=t")).rejects.toThrow("UNAUTHENTICATED: who?");
});

test("calls take effect in the order made, however many there are", async () => {
  const { client } = await startWithClient();
  const reads = range(12_000).map((i) => {
    void client.putEntry(entry("o=t", { description: `${i}` }));
    return client.getEntry("o=t");
  });
  expect((await Promise.all(reads)).map(description)).toEqual(range(12_000).map(String));
});

test("large entries read together all arrive", async () => {
  const { client } = await startWithClient();
  const value = "x".repeat(15 * 2 ** 20);
  await Promise.all(range(3).map((i) => client.putEntry(entry(`cn=${i}`, { description: value }))));
  const read = await Promise.all(range(5).map((i) => client.getEntry(`cn=${i % 3}`)));
  expect(read.map((cached) => description(cached) === value)).toEqual(range(5).map(() => true));
});

test("calls wait for a sidecar that starts later, but those given up are never sent", async () => {
  const address = `127.0.0.1:${await freePort()}`;
  const client = clientAt(address, { timeoutMs: 60_000 });
  const aborter = new AbortController();
  const waiting = [client.putEntry(entry("cn=patient")), client.map("").put("o=t", "v"), client.ready()];
  const givenUp = Promise.allSettled([
    client.putEntry(entry("cn=late"), { timeoutMs: 30 }),
    client.map("").put("cn=late", "v", { timeoutMs: 30 }),
    client.search("", { timeoutMs: 30 }).toArray(),
    ...range(20).map(() => client.putEntry(entry("cn=aborted"), { signal: aborter.signal })),
  ]);
  aborter.abort("enough");
  const late = expect.stringMatching(
    `^DEADLINE_EXCEEDED: waited 30 ms for a connection to ${address}.*; nothing was sent`,
  );
  expect((await givenUp).map(({ reason }) => reason.message ?? reason)).toEqual([
    ...[late, late, late],
    ...range(20).map(() => "enough"),
  ]);

  await startSidecar({ args: ["--listen", address] });
  await Promise.all(waiting);
  expect((await client.search("").toArray()).map(({ dn }) => dn)).toEqual(["cn=patient"]);
  expect(await client.map("").size()).toBe(1);
});

test("after a broken link, reads are sent again and writes are not", async () => {
  const sidecar = await startSidecar();
  const relay = await startRelay(sidecar.address);
  const client = clientAt(relay.address);
  await client.putEntry(entry("cn=read"));

  relay.isMute = true;
  const outcomes = Promise.allSettled([client.getEntry("cn=read"), client.putEntry(entry("cn=written"))]);
  await eventually(async () => expect((await sidecar.cache.RemoveEntry({ dn: "cn=written" })).removed).toBe(true));
  relay.cut();
  const [read, write] = await outcomes;
  expect(description(read.value)).toBe("x");
  expect(write.reason.message).toMatch(/^UNAVAILABLE: .* may or may not have happened/);
  expect(await client.getEntry("cn=written")).toBeUndefined();
});

test.each(["SIGTERM", "SIGKILL"])("the client outlives a sidecar that ends by %s", async (signal) => {
  const args = ["--listen", `127.0.0.1:${await freePort()}`];
  const first = await startSidecar({ args });
  const client = clientAt(args[1], { timeoutMs: 60_000 });
  await client.putEntry(entry("o=t"));
  await first.stop(signal);
  const read = client.getEntry("o=t");
  await startSidecar({ args });
  expect([await read, await client.clear()]).toEqual([undefined, 0]);
});

test("deadlines, signals and close() end calls that get no answer", async () => {
  const sidecar = await startSidecar();
  const relay = await startRelay(sidecar.address);
  const client = clientAt(relay.address);
  await client.getEntry("o=t");
  relay.isMute = true;

  for (const options of [() => ({ timeoutMs: 20 }), () => ({ signal: AbortSignal.timeout(20) })]) {
    const calls = [client.getEntry("o=t", options()), client.clear(options()), client.search("", options()).toArray()];
    for (const { reason } of await Promise.allSettled(calls))
      expect(reason.message).toMatch("signal" in options() ? /aborted due to timeout/ : /^DEADLINE_EXCEEDED/);
  }
  await expect(client.getEntry("o=t", { signal: AbortSignal.abort("no") })).rejects.toBe("no");

  const search = client.search("").toArray();
  await new Promise(setImmediate);
  client.close();
  await expect(search).rejects.toThrow("CANCELLED: the client is closed");
  await expect(client.getEntry("o=t")).rejects.toThrow("CANCELLED: the client is closed");
});

test("a process that waits for the sidecar without a deadline stays alive", async () => {
  const address = `127.0.0.1:${await freePort()}`;
  const script = `
    const client = (await import("ditcache/client")).connect("${address}", { timeoutMs: Infinity });
    console.log("waiting");
    console.log(await client.containsEntry("o=t"));
    client.close();`;
  const run = launch(process.execPath, ["--input-type=module", "-e", script]);
  await eventually(() => expect(run.stdout).toBe("waiting\n"));
  await startSidecar({ args: ["--listen", address] });
  expect([await run.exited, run.stdout]).toEqual([0, "waiting\nfalse\n"]);
});
