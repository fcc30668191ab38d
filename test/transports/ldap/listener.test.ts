import fc from "fast-check";
import { expect, test } from "vitest";
import { element, octets } from "../../../src/ldap/protocol/ber.js";
import { abandon, envelope, START_TLS, UNBIND, WHO_AM_I } from "../../../src/ldap/protocol/requests.js";
import { makeCertificates } from "../../support/certificates.js";
import { damaged } from "../../support/damage.js";
import { scrape } from "../../support/metrics.js";
import {
  ANY_LDAP_PORT,
  bindRequest,
  compareRequest,
  connectLdap,
  ldapUrlsOf,
  NOTICE_ID,
  paging,
  searchRequest,
  UNKNOWN_CRITICAL_CONTROL,
  untilNothingIsHeld,
} from "../../support/raw-ldap.js";
import { scaled } from "../../support/seed.js";
import { eventually, range, startSidecar, tempFile } from "../../support/sidecar.js";

const DNS = range(6).map((i) => `cn=${i},o=t`);
const LDIF = ["dn: o=t\nobjectClass: top\n", ...DNS.map((dn, i) => `dn: ${dn}\nobjectClass: top\ncn: ${i}\n`)];
const ALL = searchRequest("o=t", "(cn=*)");
const ONE = searchRequest("o=t", "(cn=1)");

async function start(config = {}) {
  const args = ["--load", tempFile("entries.ldif", LDIF.join("\n"))];
  const sidecar = await startSidecar({ args, config: { ldap: ANY_LDAP_PORT, ...config } });
  const connect = () => connectLdap(ldapUrlsOf(sidecar)[0]);
  return { sidecar, connect, client: await connect() };
}

/** 40 MB, which is more than the kernel's buffers take for a client that does not read. */
async function startWithLargeEntries() {
  const started = await start();
  for (const i of range(200)) await started.sidecar.put(`ou=${i},o=t`, { description: "x".repeat(200_000) });
  return { ...started, large: searchRequest("o=t", "(description=*)") };
}

test("without a directory it answers searches and compares, and refuses the rest", async () => {
  const { client } = await start();
  const cases = [
    [ONE, { code: 0, dns: [DNS[1]] }],
    [searchRequest("o=t", "(cn=*)", { sizeLimit: 6 }), { code: 0, dns: { length: 6 } }],
    [searchRequest("o=t", "(cn=*)", { sizeLimit: 5 }), { code: 4, dns: { length: 5 } }],
    [searchRequest(DNS[1], "(cn=1)", { attributes: ["1.1"] }), { entries: [{ attributes: [] }] }],
    [
      searchRequest(DNS[1], "(cn=1)", { attributes: ["", "CN"], typesOnly: true }),
      { entries: [{ attributes: [{ name: "cn", values: [] }] }] },
    ],
    [searchRequest(`cn=a,cn=b,${DNS[1]}`), { code: 32, matchedDn: DNS[1] }],
    [searchRequest("no DN"), { code: 34 }],
    [searchRequest("o=t", "(cn=1)", { scope: 3 }), { code: 2 }],
    [
      searchRequest("", undefined, { scope: 0, attributes: ["namingContexts"] }),
      { entries: [{ attributes: [{ values: ["o=t"] }] }] },
    ],
    [compareRequest(DNS[1], "cn", "1"), { code: 6 }],
    [compareRequest(DNS[1], "cn", "2"), { code: 5 }],
    [compareRequest(DNS[1], "sn", "1"), { code: 16 }],
    [compareRequest(DNS[1], "c n", "1"), { code: 17 }],
    [bindRequest("", ""), { code: 0 }],
    [bindRequest(DNS[1], ""), { code: 53 }],
    [bindRequest(DNS[1], "secret"), { code: 53 }],
    [octets(DNS[1], 0x4a), { code: 53 }],
    [START_TLS, { code: 2 }],
    [[START_TLS, UNKNOWN_CRITICAL_CONTROL], { code: 12 }],
    [[ONE, UNKNOWN_CRITICAL_CONTROL], { code: 12, dns: [] }],
  ];
  expect(await client.pipeline(...cases.map(([request]) => request))).toMatchObject(cases.map(([, answer]) => answer));
});

test("with auth set it serves nobody", async () => {
  const { client } = await start({ auth: { token_file: tempFile("token", "a-secret") } });
  const answers = await client.pipeline(ALL, [ALL, paging(2)], compareRequest(DNS[1], "cn", "1"));
  expect(answers).toMatchObject(range(3).map(() => ({ code: 50, dns: [] })));
});

test("pages of any size give each entry once, and the last has no cookie", async () => {
  const { client, sidecar } = await start();
  for (const [size, lengths] of [
    [1, [1, 1, 1, 1, 1, 1]],
    [3, [3, 3]],
    [4, [4, 2]],
    [6, [6]],
    [2 ** 31 - 1, [6]],
  ]) {
    const pages = [await client.ask(ALL, paging(size))];
    while (pages.at(-1).cookie) pages.push(await client.ask(ALL, paging(size, pages.at(-1).cookie)));
    expect(pages.map(({ dns }) => dns.length)).toEqual(lengths);
    expect(pages.flatMap(({ dns }) => dns).sort()).toEqual(DNS);
  }
  expect(await client.ask(searchRequest("o=t", "(cn=x)"), paging(2))).toMatchObject({ code: 0, cookie: "", dns: [] });
  const limited = searchRequest("o=t", "(cn=*)", { sizeLimit: 3 });
  const { cookie } = await client.ask(limited, paging(2));
  expect(await client.ask(limited, paging(2, cookie))).toMatchObject({ code: 4, cookie: "", dns: { length: 1 } });
  await untilNothingIsHeld(sidecar);
});

test("a cookie holds only for its own search and connection, until a size of zero or a bind", async () => {
  const { client, connect } = await start();
  const open = async () => (await client.ask(ALL, paging(1))).cookie;
  const [first, second] = [await open(), await open()];
  const refused = { code: 53, dns: [] };
  expect(await client.ask(ALL, paging(1, "made up"))).toMatchObject(refused);
  expect(await client.ask(ONE, paging(1, first))).toMatchObject(refused);
  expect(await (await connect()).ask(ALL, paging(1, first))).toMatchObject(refused);
  expect(await client.ask(ALL, paging(0, first))).toMatchObject({ code: 0, cookie: "", dns: [] });
  expect(await client.ask(ALL, paging(1, first))).toMatchObject(refused);
  expect(await client.ask(ALL, paging(1, second))).toMatchObject({ code: 0, dns: { length: 1 } });
  await client.bind("", "");
  expect(await client.ask(ALL, paging(1, second))).toMatchObject(refused);
});

test("the 17th open paged search ends the oldest, and the connection's end frees the rest", async () => {
  const { client, sidecar } = await start();
  const pages = await client.pipeline(...range(17).map(() => [ALL, paging(1)]));
  const next = await client.pipeline(...pages.map(({ cookie }) => [ALL, paging(1, cookie)]));
  expect(next.map(({ code }) => code)).toEqual([53, ...range(16).map(() => 0)]);
  expect((await scrape(sidecar)).ditcache_calls_open).toBe(16);
  client.socket.destroy();
  await untilNothingIsHeld(sidecar);
});

test("more requests at once than may be under way each get their own answer", async () => {
  const { client } = await start();
  const requests = range(500).map((i) => [searchRequest("o=t", `(cn=${i % 6})`), paging(5)]);
  expect((await client.pipeline(...requests)).map(({ dns }) => dns)).toEqual(range(500).map((i) => [DNS[i % 6]]));
});

test("a client that does not read holds little memory and delays nobody, and later gets everything", async () => {
  const { client, connect, sidecar, large } = await startWithLargeEntries();
  client.socket.pause();
  const answer = client.ask(large);
  await eventually(async () => expect((await scrape(sidecar)).ditcache_calls_memory_bytes).toBeGreaterThan(200_000));
  expect((await (await connect()).ask(ONE)).dns).toEqual([DNS[1]]);
  const { ditcache_calls_open: open, ditcache_calls_memory_bytes: bytes } = await scrape(sidecar);
  expect([open, bytes < 2 ** 20]).toEqual([1, true]);
  client.socket.resume();
  expect(await answer).toMatchObject({ code: 0, dns: { length: 200 } });

  client.socket.pause();
  client.send(large);
  await eventually(async () => expect((await scrape(sidecar)).ditcache_calls_open).toBe(1));
  client.socket.destroy();
  await untilNothingIsHeld(sidecar);
});

test("an abandoned search stops and gets no result", async () => {
  const { client, sidecar, large } = await startWithLargeEntries();
  // The bind waits for the search to end.
  const [search, , , bind] = client.send(large, abandon(1), abandon(99), bindRequest("", ""));
  expect((await client.result(bind)).code).toBe(0);
  expect(client.answerTo(search).code).toBeUndefined();
  expect(client.answerTo(search).entries.length).toBeLessThan(200);
  await untilNothingIsHeld(sidecar);
});

test("a malformed or oversized message ends only its connection, with a notice", async () => {
  const { client, connect, sidecar } = await start();
  const deep = range(64).reduce((filter) => element(0xa2, [filter]), octets("cn", 0x87));
  const withDeepFilter = element(0x63, [ALL.subarray(2, ALL.indexOf(0x87)), deep, element(0x30, [])]);
  for (const [bytes, cause] of [
    [Buffer.from("GET / HTTP/1.1\r\n\r\n"), "does not start with a sequence"],
    [envelope(0, ALL), "message ID"],
    [envelope(1, element(0x65, [])), "not that of a request"],
    [envelope(1, withDeepFilter), "nested more than 64 deep"],
    [envelope(1, ALL, Buffer.concat(range(33).map(() => paging(1)))), "over 32 controls"],
    [envelope(1, searchRequest("o=t", "(cn=*)", { attributes: range(10_001).map(() => "cn") })), "over 10000"],
    [envelope(1, bindRequest("", "x".repeat(2 ** 20))).subarray(0, 100), "above the limit of 1 MiB"],
  ]) {
    const other = await connect();
    other.socket.write(bytes);
    expect(await other.result(NOTICE_ID)).toMatchObject({ code: 2, diagnostic: expect.stringContaining(cause) });
    await other.closed;
    expect((await client.ask(ONE)).dns).toEqual([DNS[1]]);
  }
  await untilNothingIsHeld(sidecar);
});

test("half a request is counted until its connection ends", async () => {
  const { client, sidecar } = await start();
  client.socket.write(envelope(1, bindRequest("", "x".repeat(500_000))).subarray(0, 100));
  await eventually(async () => expect((await scrape(sidecar)).ditcache_calls_memory_bytes).toBeGreaterThan(500_000));
  client.socket.destroy();
  await untilNothingIsHeld(sidecar);
});

test("half a request behind a waiting bind leaves nothing held once the client has gone", async () => {
  const { client, sidecar, large } = await startWithLargeEntries();
  client.socket.pause();
  const half = envelope(3, ALL).subarray(0, 20);
  client.socket.write(Buffer.concat([envelope(1, large), envelope(2, bindRequest("", "")), half]));
  await eventually(async () => expect((await scrape(sidecar)).ditcache_calls_open).toBe(2));
  client.socket.destroy();
  await untilNothingIsHeld(sidecar);
});

test("requests in plain text behind StartTLS are never answered", async () => {
  const { ca, certFile, keyFile } = makeCertificates();
  const { client } = await start({ tls: { cert_file: certFile, key_file: keyFile } });
  const [startTls, injected] = client.send(START_TLS, WHO_AM_I);
  expect((await client.result(startTls)).code).toBe(0);
  await client.secure(ca);
  expect(await client.pipeline(START_TLS, ONE)).toMatchObject([{ code: 1 }, { dns: [DNS[1]] }]);
  expect(client.answerTo(injected).code).toBeUndefined();
});

test("damaged requests cause no internal error, and leave nothing held", async () => {
  const { connect, sidecar } = await start();
  const sound = fc.constantFrom(
    envelope(1, searchRequest("o=t", "(&(cn=1*2*3)(!(sn>=a))(cn:dn:2.5.13.5:=b))", { attributes: ["cn;x", "+"] })),
    envelope(1, ALL, paging(2, "cookie")),
    envelope(1, compareRequest(DNS[1], "cn;lang-de", "1")),
    envelope(1, bindRequest(DNS[1], "secret")),
  );
  // Most other damage breaks a length, and so gets no further than the decoder.
  const withOneByteChanged = fc
    .tuple(sound, fc.nat(), fc.nat(255))
    .map(([bytes, at, byte]) => Buffer.from(bytes).fill(byte, at % bytes.length, (at % bytes.length) + 1));
  const messages = fc.oneof({ arbitrary: withOneByteChanged, weight: 4 }, damaged(sound, [0, 0x30, 0x80, 0xff]));
  for (const message of fc.sample(messages, { numRuns: scaled(600), unbiased: true })) {
    const { socket, closed } = await connect();
    socket.end(Buffer.concat([message, envelope(2, UNBIND)]));
    await closed;
  }
  await untilNothingIsHeld(sidecar);
  expect(sidecar.logs().filter(({ err }) => err)).toEqual([]);
});

test("at shutdown a client gets a notice", async () => {
  const { client, sidecar } = await start();
  await client.ask(ONE);
  expect(await sidecar.stop()).toBe(0);
  expect((await client.result(NOTICE_ID)).code).toBe(52);
});
