// Access rules and entries with which a mirror's load does not show all that the directory would answer.
import { expect, test } from "vitest";
import { clientAt } from "../support/client.js";
import { scrape } from "../support/metrics.js";
import { eventually, startSidecar } from "../support/sidecar.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const USER = `uid=a,${SUFFIX}`;
const person = (more = "") => `dn: ${USER}\nobjectClass: inetOrgPerson\nuid: a\ncn: c\nsn: s\n${more}\n`;
const SEARCH_ONLY = ["access to attrs=title by users search"];

async function mirrorOf(slapd, more = {}) {
  const upstream = { ...slapd.login, base_dn: SUFFIX, mode: "mirror", ...more };
  const sidecar = await startSidecar({ config: { upstream } });
  const client = clientAt(sidecar.address);
  const requests = async () => (await scrape(sidecar))['ditcache_upstream_requests_total{outcome="ok"}'];
  let sizeLimit = 1000;
  /** Each call has another limit, so that no cached result answers it. */
  const found = async (filter) =>
    (await client.search(SUFFIX, { filter, sizeLimit: sizeLimit++ }).toArray()).map(({ dn }) => dn);
  /** Attributes are checked in the order of their first use, so this one's check comes after that for `filter`. */
  async function awaitCheckOf(filter) {
    await found(filter);
    await eventually(async () => {
      const before = await requests();
      await found("(sn=x)");
      expect(await requests()).toBe(before);
    });
  }
  return { client, found, awaitCheckOf };
}

test("a mirror gives an entry that may be read below a base that may not", async () => {
  const slapd = await startSlapd({ ldif: person(), access: [`access to dn.base="${SUFFIX}" by * none`] });
  expect(await slapd.search(USER)).toHaveLength(1);
  const { client } = await mirrorOf(slapd);
  expect((await client.lookUp(USER)).absent).toBe(false);
});

test("a mirror gives a subentry of slapd", async () => {
  const dn = `cn=policy,${SUFFIX}`;
  const subentry = `dn: ${dn}\nobjectClass: subentry\ncn: policy\nsubtreeSpecification: {}\n\n`;
  const slapd = await startSlapd({ ldif: person() + subentry });
  const onDemand = await mirrorOf(slapd, { mode: "on_demand" });
  expect((await onDemand.client.lookUp(dn)).cached).toBeDefined();
  const { client } = await mirrorOf(slapd);
  expect((await client.lookUp(dn)).absent).toBe(false);
});

test("a mirror agrees about a supertype of an attribute that may be searched but not read", async () => {
  const slapd = await startSlapd({ ldif: person("title: barred\n"), access: SEARCH_ONLY });
  const { found, awaitCheckOf } = await mirrorOf(slapd);
  await awaitCheckOf("(name=barred)");
  expect(await slapd.search(SUFFIX, "(name=barred)")).toHaveLength(1);
  expect(await found("(name=barred)")).toEqual([USER]);
});

test("without a feed, a mirror finds a new value that may be searched but not read within ttl", async () => {
  const slapd = await startSlapd({ ldif: person(), access: SEARCH_ONLY });
  const { found, awaitCheckOf } = await mirrorOf(slapd, { change_feed: "none", ttl: "1s" });
  await awaitCheckOf("(title=barred)");
  await slapd.change(`dn: ${USER}\nchangetype: modify\nreplace: title\ntitle: barred\n\n`);
  expect(await slapd.search(SUFFIX, "(title=barred)")).toHaveLength(1);
  await eventually(async () => expect(await found("(title=barred)")).toEqual([USER]));
});
