import { expect, test } from "vitest";
import { boolean, ENUMERATED, element, integer, octets, SET } from "../../../../src/ldap/protocol/ber.js";
import { control } from "../../../../src/ldap/protocol/requests.js";
import { SYNC_REQUEST } from "../../../../src/ldap/protocol/sync-messages.js";
import { PERSISTENT_SEARCH } from "../../../../src/sources/directory/feeds/persistent-search.js";
import { clientOf, recordFeed, startScriptedLdap } from "../../../support/scripted-ldap.js";

const [ADD, MODIFY, DELETE] = [1, 2, 3];
const uuid = (name) => octets(name.padEnd(16));
const state = (kind, name) => control("1.3.6.1.4.1.4203.1.9.1.2", false, [integer(kind, ENUMERATED), uuid(name)]);
const info = (tag, ...fields) =>
  element(0x79, [octets("1.3.6.1.4.1.4203.1.9.1.4", 0x80), octets(element(tag, fields), 0x81)]);
const idSet = (isDeleted, ...names) => info(0xa3, boolean(isDeleted), element(SET, names.map(uuid)));
const endOfDeletes = (cookie) => info(0xa1, octets(cookie));
const endOfPresents = (cookie) => info(0xa2, octets(cookie));

/** Its first refresh has o=t, a, and p with the child c. `catchUp` answers a request with a cookie. */
async function startDirectory({ supportedControl = [SYNC_REQUEST], catchUp = undefined, syncCode = 0 } = {}) {
  const directory = { feed: undefined, isMute: false };
  const server = await startScriptedLdap((search) => {
    const sync = search.controlOf(SYNC_REQUEST);
    if (directory.isMute) return;
    if (!sync && !search.controlOf(PERSISTENT_SEARCH)) {
      search.entry(search.base, search.base === "" ? { supportedControl, namingContexts: "o=t" } : {});
      return search.done();
    }
    directory.feed = search;
    if (!sync) return;
    if (syncCode) return search.done(syncCode);
    sync.integer(ENUMERATED);
    if (sync.optionalBytes()) return catchUp ? catchUp(search) : search.send(endOfDeletes("1"));
    const dns = { t: "o=t", a: "cn=a,o=t", p: "cn=p,o=t", c: "cn=C\\,,cn=P,o=t" };
    for (const [name, dn] of Object.entries(dns)) search.entry(dn, {}, state(ADD, name));
    search.send(endOfDeletes("1"));
  });
  return Object.assign(directory, { server, url: server.url, cut: server.cut });
}

async function follow(options = {}, settings = {}) {
  const directory = await startDirectory(options);
  const client = clientOf(directory, settings);
  const record = recordFeed(client, "o=t", options);
  expect(await record.until("live")).toEqual(["live sync afresh"]);
  return { directory, client, record };
}

test("the old DN of a rename or delete comes from the index of UUIDs, also after its subtree has moved", async () => {
  const { directory, record } = await follow();
  directory.feed.entry("cn=b,o=t", { member: "cn=m", uniqueMember: "cn=u#'01'B" }, state(MODIFY, "a"));
  directory.feed.entry("cn=Q,cn=b,o=t", {}, state(MODIFY, "p"));
  directory.feed.entry("", {}, state(DELETE, "c"));
  directory.feed.send(idSet(true, "a"));
  expect(await record.until("moved cn=b")).toEqual([
    "removed cn=a,o=t",
    "put cn=b,o=t cn=m cn=u#'01'B",
    "moved cn=p,o=t cn=Q,cn=b,o=t",
    "removed cn=C\\,,cn=Q,cn=b,o=t",
    "moved cn=b,o=t away",
  ]);
});

test("a slow listener gets one event at a time, and is not taken for a dead connection", async () => {
  let busy = 0;
  let mostBusy = 0;
  async function onChange() {
    mostBusy = Math.max(mostBusy, ++busy);
    await new Promise((wake) => setTimeout(wake, 300));
    busy--;
  }
  const { directory, record } = await follow({ onChange }, { timeoutMs: 700 });
  for (const name of "12345") directory.feed.entry(`cn=${name},o=t`, {}, state(ADD, name));
  expect(await record.until("put cn=5")).toEqual([..."12345"].map((name) => `put cn=${name},o=t`));
  expect(mostBusy).toBe(1);
});

const messages =
  (...steps) =>
  (search) => {
    for (const step of steps) Array.isArray(step) ? search.entry(step[0], {}, step[1]) : search.send(step);
  };

test.each([
  ["nothing", messages(endOfDeletes("1")), []],
  ["a present phase", messages(idSet(false, "t", "p", "c"), endOfPresents("2")), ["removed cn=a,o=t"]],
  [
    "a delete phase",
    messages(idSet(true, "p", "c", "x"), endOfDeletes("2")),
    ["removed cn=p,o=t", "removed cn=C\\,,cn=P,o=t"],
  ],
  [
    "a DN with a new UUID",
    messages(idSet(false, "t", "p", "c", "n"), ["cn=a,o=t", state(ADD, "n")], endOfPresents("2")),
    ["removed cn=a,o=t", "put cn=a,o=t"],
  ],
])("it resumes after catching up on %s", async (_, catchUp, events) => {
  const { directory, record } = await follow({ catchUp });
  directory.cut();
  expect(await record.until("live")).toEqual(["down", ...events, "live sync resumed"]);
});

test.each([
  ["e-syncRefreshRequired", (search) => search.done(4096)],
  ["a refused cookie", (search) => search.done(53)],
  ["an entry never reported", messages(idSet(false, "t", "a", "p", "c", "x"), endOfPresents("2"))],
  ["a moved subtree", messages(["cn=q,o=t", state(ADD, "p")], endOfDeletes("2"))],
  ["a parent gone without its child", messages(idSet(true, "p"), endOfDeletes("2"))],
  ["a break in the catch-up", (search) => search.socket.destroy()],
])("it starts afresh after %s", async (_, catchUp) => {
  const { directory, record } = await follow({ catchUp });
  directory.cut();
  expect((await record.until("live")).at(-1)).toBe("live sync afresh");
});

test("it does not resume if an answer may show a state that came and went", async () => {
  const { directory, client, record } = await follow({ catchUp: messages(endOfDeletes("2")), heartbeatMs: 60_000 });
  await client.read("cn=fleeting,o=t", []);
  directory.cut();
  expect(await record.until("live")).toEqual(["down", "live sync afresh"]);
});

test("a heartbeat finds a silent connection", async () => {
  const { directory, record } = await follow({}, { timeoutMs: 700 });
  await record.twoHeartbeats();
  directory.isMute = true;
  await record.until("down");
  directory.isMute = false;
  expect(record.causes[0]).toMatch(/silent/);
  expect((await record.until("live")).at(-1)).toBe("live sync resumed");
});

test("when requests move to another server, the feed is down before they are answered, and starts afresh", async () => {
  const [first, second] = [await startDirectory(), await startDirectory()];
  const client = clientOf(first, { urls: [first.url, second.url] });
  const record = recordFeed(client, "o=t");
  await record.until("live");
  // The feed's connection stays, but no new one is bound.
  first.server.bindCode = 51;
  await client.read("o=t", []);
  expect(record.events[0]).toBe("down");
  expect(await record.until("live")).toEqual(["down", "live sync afresh"]);
  expect(second.feed).toBeDefined();
});

test.each([
  [{ supportedControl: [] }, "auto", /offers no change feed/],
  [{}, "persistent_search", /offers no persistent_search/],
  [{ syncCode: 50 }, "auto", /insufficientAccessRights/],
  [{ syncCode: 4 }, "sync", /sizeLimitExceeded/],
])("a server with %j refuses %s", async (options, kind, cause) => {
  const record = recordFeed(clientOf(await startDirectory(options)), "o=t", { kind });
  expect([await record.until("refused"), record.causes]).toEqual([["refused"], [expect.stringMatching(cause)]]);
});

test("a directory that outgrows the catalog loses its feed, and is not listed again", async () => {
  const { directory, record } = await follow({ maxIndexBytes: 2 ** 20 });
  const { feed } = directory;
  for (let i = 0; i < 1000; i++) feed.entry(`cn=${String(i).repeat(500)},o=t`, {}, state(ADD, `n${i}`));
  expect((await record.until("refused")).slice(-2)).toEqual(["down", "refused"]);
  expect(record.causes.at(-1)).toMatch(/outgrew its share of the memory limit at \d+ entries/);
  expect(directory.feed).toBe(feed);
});

test("persistent search stands in for a refused sync, and an entry may have children unless the server denies it", async () => {
  const directory = await startDirectory({ supportedControl: [PERSISTENT_SEARCH, SYNC_REQUEST], syncCode: 50 });
  const record = recordFeed(clientOf(directory), "ou=b,o=t");
  expect(await record.until("live")).toEqual(["live persistent_search afresh"]);
  const renamedFrom = (dn) => control("2.16.840.1.113730.3.4.7", false, [integer(8, ENUMERATED), octets(dn)]);
  directory.feed.entry("cn=y,o=t", {}, renamedFrom("cn=x,o=t"));
  directory.feed.entry("cn=a,o=t", { numSubordinates: "0" }, renamedFrom("cn=a,ou=b,o=t"));
  directory.feed.entry("cn=q,ou=b,o=t", {}, renamedFrom("cn=p,ou=b,o=t"));
  expect(await record.until("moved")).toEqual(["removed cn=a,ou=b,o=t", "moved cn=p,ou=b,o=t cn=q,ou=b,o=t"]);
});
