import { expect, test, vi } from "vitest";
import { parseFilter } from "../../../../src/ldap/filter/filter-parser.js";
import { clientOf, everything, gather, pagingControl, startScriptedLdap } from "../../../support/scripted-ldap.js";

const dns = (count) => Array.from({ length: count }, (_, i) => `cn=${i}`);
const summary = ({ entries, end }) => [entries.map(({ dn }) => dn).sort(), end];
const whole = (count) => [dns(count).sort(), "complete"];

function send(search, count) {
  for (const dn of dns(count)) search.entry(dn);
}

/** In the opposite order to `send`. */
function sendPage(search, count) {
  const [from, to] = [Number(search.cookie), Number(search.cookie) + search.pageSize];
  for (const dn of dns(count).reverse().slice(from, to)) search.entry(dn);
  search.done(0, pagingControl(to < count ? `${to}` : ""));
}

test.each([3, 4, 11])("paging gets past result %i, and repeats no entry though its order differs", async (code) => {
  const server = await startScriptedLdap((search) => {
    if (search.pageSize !== undefined) return sendPage(search, 2300);
    send(search, 1000);
    search.done(code);
  });
  expect(summary(await gather(clientOf(server).search(everything("o=t"))))).toEqual(whole(2300));
  expect(server.searches.map(({ pageSize }) => pageSize)).toEqual([undefined, 500, 500, 500, 500, 500]);
});

test.each([2, 11, 12, 53])("paging that is refused with %i leaves the first pass's answer", async (code) => {
  const server = await startScriptedLdap((search) => {
    if (search.pageSize === undefined) send(search, 3);
    search.done(search.pageSize === undefined ? 4 : code);
  });
  expect(summary(await gather(clientOf(server).search(everything("o=t"))))).toEqual([dns(3), "size_limit"]);
});

test("a search for members is not complete if the pass for dynamic groups is cut short", async () => {
  const server = await startScriptedLdap((search) => (search.pageSize ? sendPage(search, 3) : search.done(4)));
  const endOf = async (text) =>
    (await gather(clientOf(server).search(everything("o=t", { filter: parseFilter(text) })))).end;
  const filters = ["(member=*)", "(siteMember=cn=a)", "(cn=a)", "(memberOf=cn=g)"];
  expect(await Promise.all(filters.map(endOf))).toEqual(["size_limit", "size_limit", "complete", "complete"]);
});

test.each(["offered", "refused"])(
  "a stalled consumer frees the server and then goes on, with paging %s",
  async (paging) => {
    const server = await startScriptedLdap((search) => {
      if (search.pageSize !== undefined) return paging === "offered" ? sendPage(search, 2500) : search.done(11);
      send(search, 2500);
      search.done();
    });
    const pages = clientOf(server, { timeoutMs: 2000 }).search(everything("o=t"));
    const first = (await pages.next()).value.entries;
    await vi.waitFor(() => expect(server.sockets.size).toBe(0), { timeout: 20_000 });
    const { entries, end } = await gather(pages);
    expect(summary({ entries: [...first, ...entries], end })).toEqual(whole(2500));
  },
);

test("a result is never put together from two servers", async () => {
  const first = await startScriptedLdap((search) => send(search, 1000));
  const second = await startScriptedLdap((search) => sendPage(search, 1500));
  const pages = clientOf(first, { urls: [first.url, second.url] }).search(everything("o=t"));
  await pages.next();
  first.stop();
  await expect(gather(pages)).rejects.toThrow(/moved to another server/);
  expect(second.searches).toEqual([]);
});
