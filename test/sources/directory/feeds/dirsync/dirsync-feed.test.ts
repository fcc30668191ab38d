import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { guidOf, ROOT, startScriptedController } from "../../../../support/scripted-controller.js";
import { clientOf, recordFeed } from "../../../../support/scripted-ldap.js";
import { eventually, range } from "../../../../support/sidecar.js";

const [A, B, GROUP, UNIT] = ["CN=a", "CN=b", "CN=g", "OU=u"].map((rdn) => `${rdn},${ROOT}`);
const CHILD = `CN=c,${UNIT}`;
const AFRESH = ["down", "live dirsync afresh"];
const change = (name, dn, attributes = {}) => [dn, { objectGUID: guidOf(name), instanceType: "4", ...attributes }];
const creation = (name, dn) => change(name, dn, { name: "n", objectClass: "top", whenCreated: "20240101000000.0Z" });
const move = (name, dn) => change(name, dn, { name: "n" });

async function follow({ objects = {}, state = {}, ...options } = {}) {
  const dc = await startScriptedController({ a: A, b: B, g: GROUP, u: UNIT, c: CHILD, ...objects });
  Object.assign(dc, state);
  const client = clientOf(dc.server);
  const record = recordFeed(client, ROOT, options);
  expect(await record.until("live")).toEqual(["live dirsync afresh"]);
  /** All that the listener has heard by the end of a poll that starts after now. */
  async function events() {
    const wanted = record.pollCount + 2;
    await eventually(() => expect(record.pollCount).toBeGreaterThanOrEqual(wanted));
    return record.events.splice(0);
  }
  return { dc, client, record, events };
}

test("it asks for object security and incremental values, and does not search while nothing is written", async () => {
  const { dc, events } = await follow();
  expect([await events(), dc.flags]).toEqual([[], "80000001"]);
  expect(dc.server.searches.filter(({ attributes }) => attributes.join() === "*")).toHaveLength(1);
});

test("heartbeats do not vouch for a poll that is overdue", async () => {
  const { dc, record, events } = await follow();
  const { onPoll } = dc;
  dc.report([change("a", A, { title: "x" })]);
  const answer = await new Promise((resolve) => (dc.onPoll = resolve));
  const { heartbeats } = record;
  await sleep(200);
  // One may have been under way.
  expect(record.heartbeats).toBeLessThanOrEqual(heartbeats + 1);
  dc.onPoll = onPoll;
  answer();
  await record.twoHeartbeats();
  expect(await events()).toEqual([`updated ${A}`]);
});

test.each([
  ["a tombstone", change("a", `CN=a\\0ADEL:x,CN=Deleted Objects,${ROOT}`, { isDeleted: "TRUE" })],
  ["a tombstone's DN", change("a", `CN=a\\0ADEL:20202061-2020-2020-2020-202020202020,CN=Deleted Objects,${ROOT}`)],
  ["a GUID and no DN", ["", { objectGUID: guidOf("a") }]],
  ["a GUID in hexadecimal as the DN", [`<GUID=${guidOf("a").toString("hex")}>`, {}]],
  ["a GUID with dashes as the DN", ["<GUID=20202061-2020-2020-2020-202020202020>;", { isDeleted: "TRUE" }]],
])("a deletion is understood from %s", async (_, deletion) => {
  const { dc, events } = await follow();
  dc.report([deletion]);
  expect(await events()).toEqual([`removed ${A}`]);
});

test("one poll reads all pages, with extended DNs and every form of link", async () => {
  const { dc, events } = await follow();
  const extended = (name, dn) => `<GUID=${guidOf(name).toString("hex")}>;<SID=S-1-5-21-1-2-3-4>;${dn}`;
  const deleted = `CN=x\\0ADEL:20202061-2020-2020-2020-202020202020,CN=Deleted Objects,${ROOT}`;
  dc.report(
    [[extended("g", GROUP), { "member;range=1-1": extended("a", A) }]],
    [],
    [change("g", GROUP, { "member;range=0-0": [B, deleted] })],
    [change("a", A, { manager: B, managedBy: [], title: "x", "msDS-KeyCredentialLink;range=1-1": `B:4:00ff:${B}` })],
  );
  expect(await events()).toEqual([
    `updated ${GROUP} member added [${A}]`,
    `updated ${GROUP} member removed [${B}]`,
    `updated ${A} manager replaced [${B}] managedby replaced [] msds-keycredentiallink added [${B}]`,
  ]);
});

test("a small subtree moves entry by entry, and its entries are known by their new DNs afterwards", async () => {
  const { dc, events } = await follow();
  dc.report([move("u", `OU=v,${ROOT}`)]);
  expect(await events()).toEqual([`removed ${CHILD}`, `new CN=c,OU=v,${ROOT}`, `removed ${UNIT}`, `new OU=v,${ROOT}`]);
  dc.report([change("c", "")]);
  expect(await events()).toEqual([`removed CN=c,OU=v,${ROOT}`]);
});

test("a large subtree moves as a whole", async () => {
  const { dc, events } = await follow({ objects: Object.fromEntries(range(2500).map((i) => [i, `CN=${i},${UNIT}`])) });
  dc.report([move("u", `OU=v,${ROOT}`), change("2499", "")]);
  expect(await events()).toEqual([
    ...[`moved ${UNIT} OU=v,${ROOT}`, `removed ${UNIT}`, `new OU=v,${ROOT}`],
    `removed CN=2499,OU=v,${ROOT}`,
  ]);
});

test.each([
  ["has moved away and back", { name: "u" }],
  ["has new access rules", { nTSecurityDescriptor: [] }],
])("the entries below a unit that %s are reported", async (_, attributes) => {
  const { dc, events } = await follow();
  dc.report([change("u", UNIT, attributes)]);
  expect(await events()).toContain(`new ${CHILD}`);
});

test("two entries swap their DNs, and neither is reported as gone in the end", async () => {
  const { dc, events } = await follow();
  dc.report([move("a", B), move("b", A)], [change("a", "")]);
  expect(await events()).toEqual([`removed ${A}`, `new ${B}`, `new ${B}`, `new ${A}`, `removed ${B}`]);
});

test.each([
  ["a moved unit's DN is taken by another", [creation("n", `CN=n,${UNIT}`), move("u", `OU=v,${ROOT}`)]],
  [
    "an entry is restored, with links that no poll reports",
    [change("n", `CN=n,${ROOT}`, { name: "n", isDeleted: [] })],
  ],
  ["a change has no GUID", [[A, { title: "x" }]]],
])("it starts afresh if %s", async (_, page) => {
  const { dc, record } = await follow();
  dc.report(page);
  expect((await record.until("live")).slice(-2)).toEqual(AFRESH);
});

test("it resumes after a cut, though entries were fetched meanwhile", async () => {
  const { dc, client, record } = await follow({ heartbeatMs: 60_000 });
  await client.read(A, []);
  dc.server.cut();
  dc.report([change("a", A)]);
  expect(await record.until("live")).toEqual(["down", `updated ${A}`, "live dirsync resumed"]);
});

test.each([
  ["the database has another invocationId", { invocationId: "second" }],
  ["the USN has gone back", { usn: 50 }],
  ["the cookie is refused", { usn: 101, pollCode: 12 }],
])("it does not resume if %s", async (_, state) => {
  const { dc, record } = await follow();
  dc.server.cut();
  Object.assign(dc, state);
  expect(await record.until("live")).toEqual(AFRESH);
});

test("a listing finds a hidden deletion, even one that another change accompanies", async () => {
  const { dc, record } = await follow({ state: { showsDeletions: false } });
  expect(record.deletionsAdvice).toContain(`dsacls "CN=Deleted Objects,${ROOT}" /g`);
  dc.objects.delete("a");
  dc.usn++;
  dc.report([change("b", B)]);
  expect(await record.until("removed")).toEqual([`updated ${B}`, `removed ${A}`]);
  dc.showsDeletions = true;
  dc.usn++;
  await eventually(() => expect(record.deletionsAdvice).toBeUndefined());
});

test("writes that the polls explain cause no listing", async () => {
  const { dc, events } = await follow({ state: { showsDeletions: false } });
  dc.report([change("a", A), change("b", B)]);
  await events();
  await events();
  expect(dc.listingCount).toBe(1);
});

test("an entry that only a listing saw is no reason to start afresh, but one that stays unreported is", async () => {
  const { dc, record, events } = await follow({ state: { showsDeletions: false } });
  dc.objects.set("n", `CN=n,${ROOT}`).delete("a");
  dc.afterListing = () => dc.objects.delete("n");
  dc.usn++;
  expect([await record.until("removed"), await events(), await events()]).toEqual([[`removed ${A}`], [], []]);
  dc.objects.set("m", `CN=m,${ROOT}`);
  dc.usn++;
  expect(await record.until("live")).toEqual(AFRESH);
});

test("the index of 100,000 objects fits in 25 MiB", async () => {
  const objects = Object.fromEntries(range(100_000).map((i) => [i, `CN=Given Surname ${i},${UNIT}`]));
  const { dc, events } = await follow({ objects, maxIndexBytes: 25 * 2 ** 20 });
  dc.report([change("99999", "")]);
  expect(await events()).toEqual([`removed CN=Given Surname 99999,${UNIT}`]);
});

test("a domain too large for the memory limit is refused", async () => {
  const dc = await startScriptedController({ a: A });
  const record = recordFeed(clientOf(dc.server), ROOT, { maxIndexBytes: 10 });
  expect([await record.until("refused"), record.causes]).toEqual([["refused"], [expect.stringContaining("outgrew")]]);
});
