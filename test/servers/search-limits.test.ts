import { expect, test } from "vitest";
import { parseFilter } from "../../src/ldap/filter/filter-parser.js";
import { start389ds } from "../support/389ds.js";
import { clientOf, everything, gather } from "../support/scripted-ldap.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const times = (count, make) => Array.from({ length: count }, (_, i) => make(i)).join("");
const people = (count) =>
  times(count, (i) => `dn: uid=u${i},${SUFFIX}\nobjectClass: inetOrgPerson\nuid: u${i}\ncn: c\nsn: s\ntitle: ops\n\n`);

/** How many entries the search finds, and how it ends. None may come twice. */
async function count(client, filter, sizeLimit = 0) {
  const { entries, end } = await gather(client.search(everything(SUFFIX, { filter: parseFilter(filter), sizeLimit })));
  expect(new Set(entries.map(({ dn }) => dn)).size).toBe(entries.length);
  return `${entries.length} ${end}`;
}

test.each([
  ["size.pr=20", "1200 complete"],
  ["size.prtotal=disabled", "1200 complete"],
  ["size.prtotal=30", "1200 complete"],
  ["size.soft=10 size.hard=unlimited size.prtotal=disabled", "1200 complete"],
  ["size=50 size.prtotal=unlimited", "1200 complete"],
  ["size=50 size.pr=20 size.prtotal=unlimited", "1200 complete"],
  ["size=50 size.pr=3 size.prtotal=unlimited", "1200 complete"],
  ["size=50 size.prtotal=1200", "1200 complete"],
  ["size=50 size.prtotal=1000", "1000 size_limit"],
  ["size=50 size.pr=20 size.prtotal=100", "100 size_limit"],
  ["size=50 size.prtotal=30", "50 size_limit"],
  ["size=50 size.prtotal=disabled", "50 size_limit"],
  ["size=500", "500 size_limit"],
])("slapd with %s gives %s", async (limits, expected) => {
  const client = clientOf(await startSlapd({ ldif: people(1200), database: [`limits users ${limits}`] }));
  expect(await count(client, "(uid=*)")).toBe(expected);
  expect(await count(client, "(uid=*)", 1200)).toBe(expected);
  expect(await count(client, "(uid=*)", 70)).toBe(`${Math.min(70, Number.parseInt(expected, 10))} size_limit`);
  expect(await count(client, "(uid=u7)", 1)).toBe("1 complete");
});

test.each([
  ["size=unlimited", "12 complete"],
  ["size=5 size.prtotal=unlimited", "12 complete"],
  ["size=10 size.prtotal=unlimited", "12 complete"],
  ["size=3 size.prtotal=unlimited", "11 size_limit"],
])("8 static and 4 dynamic groups under %s give %s", async (limits, expected) => {
  const member = `uid=u1,${SUFFIX}`;
  const url = (uid) => `memberURL: ldap:///${SUFFIX}??one?(uid=${uid})`;
  const groups =
    times(8, (i) => `dn: cn=s${i},${SUFFIX}\nobjectClass: groupOfNames\ncn: s${i}\nmember: ${member}\n\n`) +
    times(6, (i) => `dn: cn=d${i},${SUFFIX}\nobjectClass: groupOfURLs\ncn: d${i}\n${url(i < 4 ? "u1" : "u0")}\n\n`);
  const overlays = ["overlay dynlist", "dynlist-attrset groupOfURLs memberURL member"];
  const server = await startSlapd({ ldif: people(2) + groups, database: [`limits users ${limits}`], overlays });
  expect(await count(clientOf(server), `(member=${member})`)).toBe(expected);
});

test("389's limits on an account are passed where paging allows it", async () => {
  const server = await start389ds({ ldif: people(60) });
  async function countWith(limits) {
    const names = ["nsSizeLimit", "nsPagedSizeLimit", "nsLookThroughLimit", "nsPagedLookThroughLimit"];
    const changes = names.map((name) => `replace: ${name}\n${name in limits ? `${name}: ${limits[name]}\n` : ""}-\n`);
    await server.change(`dn: ${server.bindDn}\nchangetype: modify\n${changes.join("")}`);
    // The limits are read at the bind.
    return count(clientOf(server), "(title=ops)").catch(({ message }) => message);
  }
  expect(await countWith({ nsPagedSizeLimit: 25, nsPagedLookThroughLimit: 10 })).toBe("60 complete");
  expect(await countWith({ nsSizeLimit: 2 })).toBe("60 complete");
  expect(await countWith({ nsSizeLimit: 10 })).toBe("60 complete");
  expect(await countWith({ nsSizeLimit: 10, nsPagedSizeLimit: 25 })).toBe("60 complete");
  expect(await countWith({ nsLookThroughLimit: 10, nsPagedLookThroughLimit: -1 })).toBe("60 complete");
  expect(await countWith({ nsLookThroughLimit: 10 })).toMatch(/adminLimitExceeded/);
});
