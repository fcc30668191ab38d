import { expect, onTestFinished, test, vi } from "vitest";
import { clientOf, everything, gather, recordFeed, startScriptedLdap } from "../../../support/scripted-ldap.js";

/** Each answers with its `codeFor(search)`, and on success with an entry that is named after its place in the list. */
async function setUp(codes: number[], settings = {}) {
  const servers = [];
  for (const [index, code] of codes.entries()) {
    const server = await startScriptedLdap((search) => {
      const answer = server.codeFor(search);
      if (answer === 0) search.entry(`cn=${index}`);
      if (answer !== undefined) search.done(answer);
    });
    servers.push(Object.assign(server, { codeFor: () => code }));
  }
  const client = clientOf(servers[0], { urls: servers.map(({ url }) => url), base: { text: "o=t" }, ...settings });
  const read = () =>
    client.read("cn=a,o=t", []).then(
      ({ dn }) => dn,
      ({ message }) => message,
    );
  return { servers, client, read };
}

function stopTime() {
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => vi.useRealTimers());
}

test.each([1, 51, 52, 53, 80])("requests that meet %i are answered by the first server that serves", async (code) => {
  const reading = await setUp([code, code, 0]);
  expect(await Promise.all(Array.from({ length: 30 }, reading.read))).toEqual(Array(30).fill("cn=2"));
  expect([reading.client.servers.moveCount, reading.servers[1].searches.length]).toEqual([2, 1]);

  const { client } = await setUp([code, code, 0]);
  expect(await gather(client.search(everything("o=t")))).toMatchObject({ entries: [{ dn: "cn=2" }], end: "complete" });
});

test.each([1, 53, 80])("a server that answers %i to one request only is kept", async (code) => {
  const { servers, read } = await setUp([0, 0]);
  servers[0].codeFor = ({ base }) => (base === "o=t" ? 0 : code);
  expect(await read()).toContain(`(${code})`);
  expect(servers[1].passwords).toEqual([]);
});

test("a busy server is not left for one that lacks the base, and would call everyone absent", async () => {
  expect(await (await setUp([51, 32, 0])).read()).toBe("cn=2");
});

test("when all are busy, requests stay, and the others are tested only now and then", async () => {
  const { servers, client, read } = await setUp([51, 51]);
  stopTime();
  for (let i = 0; i < 20; i++) expect(await read()).toMatch(/busy/);
  expect([client.servers.moveCount, ...servers.map(({ searches }) => searches.length)]).toEqual([1, 20, 1]);
  servers[1].codeFor = () => 0;
  vi.advanceTimersByTime(500);
  expect(await read()).toBe("cn=1");
});

test("servers that are busy now and then are not swapped back and forth, but one that stops serving is left", async () => {
  const { servers, client, read } = await setUp([0, 0]);
  stopTime();
  for (const server of servers) server.codeFor = ({ base }) => (base === "o=t" ? 0 : 51);
  for (let i = 0; i < 10; i++) {
    await read();
    vi.advanceTimersByTime(10_000);
  }
  expect(client.servers.moveCount).toBe(2);
  servers[0].codeFor = () => 0;
  servers[1].codeFor = () => 52;
  expect(await read()).toBe("cn=0");
});

test("a server on which searches time out is left", async () => {
  const { servers, client } = await setUp([undefined, 0], { timeoutMs: 1000 });
  await expect(gather(client.search(everything("o=t")))).rejects.toThrow(/did not answer/);
  await client.servers.failover.settled();
  expect(client.servers.url).toBe(servers[1].url);
});

test("a feed alone is enough to leave a busy server", async () => {
  const { servers, client } = await setUp([51, 0]);
  await recordFeed(client, "o=t").until("refused");
  expect(client.servers.url).toBe(servers[1].url);
});

test("after the account's groups have changed, reads bind again, on the same server", async () => {
  const { servers, client, read } = await setUp([0, 0]);
  await read();
  client.servers.rebind("the groups have changed");
  expect([await read(), servers[0].passwords.length, client.servers.moveCount]).toEqual(["cn=0", 2, 1]);
});
