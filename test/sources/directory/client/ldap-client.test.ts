import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pino } from "pino";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { element, octets } from "../../../../src/ldap/protocol/ber.js";
import { envelope } from "../../../../src/ldap/protocol/requests.js";
import { makeCertificates } from "../../../support/certificates.js";
import {
  clientOf,
  everything,
  gather,
  pagingControl,
  result,
  startScriptedLdap,
} from "../../../support/scripted-ldap.js";

const eventually = (check) => vi.waitFor(check, { timeout: 20_000, interval: 10 });
const refusal = (code, cause) => ({ name: "Refusal", code, message: expect.stringMatching(cause) });
const answering =
  (values = {}) =>
  (search) => {
    search.entry(search.base, values);
    search.done();
  };
/** Nothing without paging, and with it one entry a page, for ever. */
const endless = (search) => {
  if (search.cookie === undefined) return search.done(4);
  search.entry(`cn=${search.cookie}x`);
  search.done(0, pagingControl(`${search.cookie}x`));
};

async function setUp(onSearch, settings = {}) {
  const server = await startScriptedLdap(onSearch);
  return { server, client: clientOf(server, settings) };
}

describe("reads", () => {
  test("the DN goes as spelled, and bytes stay bytes", async () => {
    const values = { cn: ["é", "\ufeff\ufffd"], jpegPhoto: "text", odd: ["a", Buffer.of(255)], none: [] };
    const { client } = await setUp(answering(values));
    expect(await client.read("CN=É , o=T", [])).toEqual({
      dn: "CN=É , o=T",
      attributes: [
        { name: "cn", values: ["é", "\ufeff\ufffd"], binaryValues: [] },
        { name: "jpegPhoto", values: [], binaryValues: [Buffer.from("text")] },
        { name: "odd", values: [], binaryValues: [Buffer.from("a"), Buffer.of(255)] },
      ],
    });
  });

  test.each([0, 32])("result %i without an entry is absence", async (code) => {
    const { client } = await setUp((search) => search.done(code));
    expect(await client.read("o=t", [])).toBeUndefined();
    expect(await gather(client.search(everything("o=t")))).toEqual({
      entries: [],
      end: code ? "no_such_base" : "complete",
    });
  });

  test.each([
    ["a time limit", (search) => search.done(3), "unavailable", /timeLimitExceeded/],
    ["a referral", (search) => search.done(10), "unavailable", /referral/],
    ["an admin limit", (search) => search.done(11), "unavailable", /adminLimitExceeded/],
    ["a bad DN", (search) => search.done(34), "invalid", /invalidDNSyntax/],
    ["a dropped connection", ({ socket }) => socket.destroy(), "unavailable", /closed|broke/],
    ["a notice", ({ socket }) => socket.write(envelope(0, result(0x78, 52))), "unavailable", /ended the connection/],
    ["another protocol", ({ socket }) => socket.write("HTTP/1.1 400"), "unavailable", /malformed/],
    ["a broken entry", (search) => search.send(element(0x64, [octets("o=t")])), "unavailable", /malformed/],
    ["an entry of 17 MiB", answering({ a: Buffer.alloc(17 * 2 ** 20) }), "unavailable", /16 MiB/],
    ["an entry of 30 MiB", answering({ a: Buffer.alloc(30 * 2 ** 20) }), "unavailable", /16 MiB/],
  ])("%s is a failure, not absence", async (_, onSearch, code, cause) => {
    const { client } = await setUp(onSearch);
    await expect(client.read("o=t", [])).rejects.toMatchObject(refusal(code, cause));
    await expect(gather(client.search(everything("o=t")))).rejects.toMatchObject(refusal(code, cause));
    expect([client.counts, client.inFlight]).toEqual([{ ok: 0, error: 2, timeout: 0, refused: 0 }, 0]);
  });

  test("a request on a connection that turns out closed is tried once more", async () => {
    const { server, client } = await setUp((search) =>
      server.searches.length % 2 ? search.socket.destroy() : answering()(search),
    );
    expect(await client.read("o=t", [])).toBeDefined();
    expect((await gather(client.search(everything("o=t")))).entries).toHaveLength(1);
  });

  test("only so many are in flight, and only so many wait", async () => {
    const { server, client } = await setUp(() => {}, { maxRequests: 2 });
    const reads = Array.from({ length: 10_002 }, () => client.read("o=t", []).catch(({ code }) => code));
    await expect(client.read("o=t", [])).rejects.toMatchObject(refusal("exhausted", /10,000/));
    await eventually(() => expect(server.searches).toHaveLength(2));
    expect([client.inFlight, client.counts.refused, server.sockets.size]).toEqual([2, 1, 1]);
    client.close();
    expect(new Set(await Promise.all(reads))).toEqual(new Set(["unavailable"]));
  });

  test("one that times out is abandoned, and a server that only binds is left for the next", async () => {
    const [mute, sound] = [await startScriptedLdap(() => {}), await startScriptedLdap(answering())];
    const client = clientOf(mute, { urls: [mute.url, sound.url], timeoutMs: 500 });
    await client.probe();
    await expect(client.read("o=t", [])).rejects.toMatchObject(refusal("unavailable", /within 500 ms/));
    await eventually(() => expect([mute.abandoned, mute.sockets.size]).toEqual([[mute.searches[0].id], 0]));
    expect(await client.read("o=t", [])).toBeDefined();
    expect(client.counts.timeout).toBe(1);
  });
});

describe("ranged values", () => {
  const members = Array.from({ length: 3200 }, (_, i) => `cn=${i}`);
  const ranged = (search, skip = 0) => {
    const asked = Number(/range=(\d+)/.exec(search.attributes[0])?.[1] ?? 0);
    const low = asked && asked + skip;
    const name = `member;range=${low}-${low + 1500 < members.length ? low + 1499 : "*"}`;
    answering({ member: [], [name]: members.slice(low, low + 1500) })(search);
  };

  test("are read to their end, even with one place for requests", async () => {
    const { client } = await setUp(ranged, { maxRequests: 1 });
    const whole = { dn: "cn=g", attributes: [{ name: "member", values: members, binaryValues: [] }] };
    expect(await client.read("cn=g", [])).toEqual(whole);
    expect((await gather(client.search(everything("cn=g")))).entries).toEqual([whole]);
  });

  test.each([
    ["a gap", (search) => ranged(search, 1)],
    ["an entry that vanishes", (search) => (search.attributes.length > 0 ? search.done(32) : ranged(search))],
  ])("%s fails the read", async (_, onSearch) => {
    const { client } = await setUp(onSearch);
    await expect(client.read("cn=g", [])).rejects.toMatchObject(refusal("unavailable", /do not join up/));
  });
});

describe("searches", () => {
  test("a page is asked for when it is wanted, and leaving frees the connection", async () => {
    const { server, client } = await setUp(endless);
    for await (const { entries } of client.search(everything("o=t"))) if (entries[0].dn === "cn=xx") break;
    await eventually(() => expect(server.sockets.size).toBe(0));
    expect(server.searches.map(({ cookie }) => cookie)).toEqual([undefined, "", "x"]);
  });

  test("the size limit holds across pages", async () => {
    const { client } = await setUp(endless);
    const { entries, end } = await gather(client.search(everything("o=t", { sizeLimit: 3 })));
    expect([entries.length, end]).toEqual([3, "size_limit"]);
  });

  test.each([
    ["a cut", (search) => search.socket.destroy()],
    ["a vanished base", (search) => search.done(32)],
    ["a lost control", (search) => search.done(0)],
  ])("%s after the first page is never complete", async (_, later) => {
    const { server, client } = await setUp((search) => (search.cookie ? later : endless)(search));
    await expect(gather(client.search(everything("o=t")))).rejects.toMatchObject({ code: "unavailable" });
    expect(server.searches).toHaveLength(3);
  });

  test("a server that does not page is read in bounded parts, without its references", async () => {
    const { client } = await setUp((search) => {
      search.send(element(0x73, [octets("ldap://elsewhere.invalid")]));
      for (let i = 0; i < 2500; i++) search.entry(`cn=${i}`);
      search.done();
    });
    const sizes = [];
    for await (const { entries, end } of client.search(everything("o=t"))) sizes.push([entries.length, end]);
    expect(sizes.flat()).toEqual([1000, undefined, 1000, undefined, 500, "references"]);
  });

  test("consumers that stall lose their connections to those that wait", async () => {
    const { client } = await setUp(endless, { timeoutMs: 2000 });
    const stalled = Array.from({ length: 8 }, () => client.search(everything("o=t")));
    await Promise.all(stalled.map((search) => search.next()));
    expect((await client.search(everything("o=t")).next()).value.entries).toHaveLength(1);
    await expect(stalled[0].next()).rejects.toMatchObject(refusal("unavailable", /too slowly/));
  });

  test("a signal ends the wait", async () => {
    const abort = new AbortController();
    const { server, client } = await setUp(() => abort.abort());
    await expect(client.search(everything("o=t"), abort.signal).next()).rejects.toMatchObject({ code: "cancelled" });
    await eventually(() => expect([server.sockets.size, client.inFlight]).toEqual([0, 0]));
  });
});

describe("connecting", () => {
  function passwordFileWith(text) {
    const directory = mkdtempSync(join(tmpdir(), "ditcache-password-"));
    onTestFinished(() => rmSync(directory, { recursive: true }));
    writeFileSync(join(directory, "password"), text);
    return join(directory, "password");
  }

  test("a wrong password is not repeated or logged, and a new one is picked up", async () => {
    const lines = [];
    const server = await startScriptedLdap(answering());
    const passwordFile = passwordFileWith("\ufeff hunter2 \r\n");
    const client = clientOf({ ...server, bindDn: "cn=r", passwordFile }, {}, pino({}, { write: (l) => lines.push(l) }));
    vi.useFakeTimers({ toFake: ["performance"] });
    onTestFinished(() => vi.useRealTimers());
    server.bindCode = 49;
    for (const laterMs of [0, 100, 200, 400, 900]) {
      await expect(client.read("o=t", [])).rejects.toMatchObject(refusal("unavailable", /invalidCredentials/));
      vi.advanceTimersByTime(laterMs);
    }
    expect([client.isUp, client.counts.refused, lines.length]).toEqual([false, 1, 1]);
    server.bindCode = 0;
    writeFileSync(passwordFile, "né\n");
    expect(await client.read("o=t", [])).toBeDefined();
    expect([client.isUp, server.passwords]).toEqual([true, [" hunter2 ", "né"]]);
    expect(lines.join()).not.toContain("hunter2");
  });

  test("an empty password is not an anonymous bind", async () => {
    const { server, client } = await setUp(answering(), { bindDn: "cn=r", bindPasswordFile: passwordFileWith("\n") });
    await expect(client.read("o=t", [])).rejects.toMatchObject(refusal("unavailable", /is empty/));
    expect(server.passwords).toEqual([]);
  });

  test("it fails over, and stays there", async () => {
    const [first, second] = [await startScriptedLdap(answering()), await startScriptedLdap(answering())];
    const client = clientOf(first, { urls: [first.url, second.url] });
    first.bindCode = 52;
    await client.read("o=t", []);
    first.bindCode = 0;
    second.cut();
    await client.read("o=t", []);
    await gather(client.search(everything("o=t")));
    expect(first.searches).toEqual([]);
    second.stop();
    await client.read("o=t", []);
    expect(first.searches).toHaveLength(1);
  });

  describe.each(["ldaps", "startTls"])("%s", (way) => {
    async function read({ cert, key }, caFile) {
      const server = await startScriptedLdap(answering(), { [way]: { cert, key } });
      const client = clientOf(server, { startTls: way === "startTls", caFile });
      return [await client.read("o=t", []).catch(({ message }) => message), server.passwords.length];
    }

    test("binds only to a server with the right CA and name", async () => {
      const [ours, misnamed] = [makeCertificates(), makeCertificates(["localhost"])];
      expect(await read(ours, ours.caFile)).toEqual([{ dn: "o=t", attributes: [] }, 1]);
      expect(await read(ours, undefined)).toEqual([expect.stringMatching(/TLS failed/), 0]);
      expect(await read(ours, misnamed.caFile)).toEqual([expect.stringMatching(/TLS failed/), 0]);
      expect(await read(misnamed, misnamed.caFile)).toEqual([expect.stringMatching(/altnames/), 0]);
      expect(await read(ours, ours.keyFile)).toEqual([expect.stringMatching(/no PEM certificate/), 0]);
    });
  });

  test("a refused StartTLS does not fall back to plain text", async () => {
    const { server, client } = await setUp(answering(), { startTls: true });
    await expect(client.read("o=t", [])).rejects.toMatchObject(refusal("unavailable", /StartTLS/));
    expect(server.passwords).toEqual([]);
  });
});
