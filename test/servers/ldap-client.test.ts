import { describe, expect, test } from "vitest";
import { parseFilter } from "../../src/ldap/filter/filter-parser.js";
import { start389ds } from "../support/389ds.js";
import { makeCertificates } from "../support/certificates.js";
import { clientOf, everything, gather } from "../support/scripted-ldap.js";
import { SUFFIX, startSlapd } from "../support/slapd.js";

const user = (i) => `uid=u${i},${SUFFIX}`;
const base64 = (text) => Buffer.from(text).toString("base64");
const people = (count) =>
  Array.from({ length: count }, (_, i) => {
    const names = `uid: u${i}\ncn:: ${base64(`Zoë (${i}*)`)}\ncn;lang-en: en${i % 7}\nsn: s${i % 3}`;
    return `dn: ${user(i)}\nobjectClass: inetOrgPerson\n${names}\njpegPhoto:: /9j/AA==\n\n`;
  }).join("");
const group = `dn: cn=g,${SUFFIX}\nobjectClass: groupOfNames\ncn: g\nmember: ${user(1)}\n`;
const byDn = (entries) => entries.toSorted((a, b) => a.dn.localeCompare(b.dn));

describe.each([
  ["slapd", startSlapd],
  ["389", start389ds],
])("%s", (_, start) => {
  test("reads and concurrent paged searches equal ldapsearch's, also after a restart", async () => {
    const server = await start({ ldif: people(1100) + group });
    const client = clientOf(server);
    // Named one by one: when searches for "*" run together, 389 at times adds operational attributes to an answer.
    const attributes = ["objectClass", "dc", "uid", "cn", "sn", "jpegPhoto", "member", "memberOf"];
    const filters = [
      ...[
        "(objectClass=*)",
        "(sn=*)",
        "(!(sn=s1))",
        "(cn=zo\\c3\\ab \\281\\2a\\29)",
        "(cn;lang-en=en3)",
        "(uid=u*1*0)",
      ],
      ...["(&(sn=s0)(|(uid=u3)(uid=u4)))", "(sn:caseExactMatch:=s2)", "(createTimestamp>=20000101000000Z)", "(uid=no)"],
    ];
    await Promise.all(
      filters.map(async (text) => {
        const ours = await gather(client.search(everything(SUFFIX, { filter: parseFilter(text), attributes })));
        expect([byDn(ours.entries), ours.end]).toEqual([
          byDn(await server.search(SUFFIX, text, attributes)),
          "complete",
        ]);
      }),
    );

    const limited = await gather(client.search(everything(SUFFIX, { sizeLimit: 700 })));
    expect([limited.entries.length, limited.end]).toEqual([700, "size_limit"]);
    expect(await gather(client.search(everything(user("x"))))).toEqual({ entries: [], end: "no_such_base" });
    expect(await client.read(user("x"), [])).toBeUndefined();

    await server.stop();
    await expect(client.read(user(1), [])).rejects.toMatchObject({ code: "unavailable" });
    await server.start();
    const all = ["*", "memberOf"];
    const [expected] = await server.search(user(1), undefined, all);
    expect(expected.attributes.map(({ name }) => name)).toContain("memberOf");
    await expect.poll(() => client.read(user(1), all), { timeout: 20_000 }).toEqual(expected);
  });
});

test("slapd's own size limit and its word on a DN are passed on", async () => {
  const client = clientOf(await startSlapd({ ldif: people(20), sizeLimit: 5 }));
  const { entries, end } = await gather(client.search(everything(SUFFIX)));
  expect([entries.length, end]).toEqual([5, "size_limit"]);
  await expect(client.read(`noSuchType=a,${SUFFIX}`, [])).rejects.toMatchObject({ code: "invalid" });
});

test("slapd is reached by ldaps and StartTLS, with its CA only", async () => {
  const server = await startSlapd({ ldif: people(1), tls: true });
  for (const way of [{ urls: [server.ldapsUrl] }, { startTls: true }]) {
    const read = (caFile) => clientOf(server, { ...way, caFile }).read(user(0), ["1.1"]);
    expect(await read(server.caFile)).toEqual({ dn: user(0), attributes: [] });
    await expect(read(makeCertificates().caFile)).rejects.toThrow(/TLS failed/);
  }
});
