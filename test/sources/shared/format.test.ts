import { expect, test } from "vitest";
import { standardSchema as schema } from "../../../src/ldap/schema/schema.js";
import { Keys } from "../../../src/sources/shared/keys.js";
import { decodeNotice, encodeNotice, marksOf } from "../../../src/sources/shared/notice.js";
import { decodeRecord, encodeRecord } from "../../../src/sources/shared/shared-record.js";
import { dnOf } from "../../support/cache.js";

// Format 1 as it stands in users' Redis. These texts never change.
const NOTICE = '{"format":1,"from":"a","type":"put","dn":"O=T","backendId":"b","entryId":"9007199254740993"}';
const RECORD = '1 e 7 {"crc32":3809433596,"backendId":"b","entryId":"9007199254740993","expiresAt":null}\n\x0a\x03O=T';

const ref = { backendId: "b", entryId: 2n ** 53n + 1n };
const notice = { type: "put", dn: dnOf("O=T"), ref };
const record = { epoch: "e", position: 7, key: "o=t", encoded: Buffer.from("\x0a\x03O=T"), ref, expiresAt: Infinity };

test("format 1 is written and read as released", () => {
  const keys = new Keys("prod");
  expect([keys.changes, keys.ofDn("o=t"), keys.ofId(ref), ...marksOf(notice)]).toEqual([
    "ditcache:v1:{prod}:changes",
    "ditcache:v1:prod:dn:dpwqd0494QIm31B2elDLPtXY8SPqUAuPAO-RTwxhr6o",
    "ditcache:v1:prod:id:HI29436N6e7UhevxxlWiwEU-Y18dCMHysYMlb-gAQVY",
    "ENESMynW0E35",
    "-zXBhEMD2k3f",
  ]);
  expect([encodeNotice(notice, "a"), decodeNotice(NOTICE, schema)]).toEqual([NOTICE, { ...notice, from: "a" }]);
  expect([encodeRecord(record).toString(), decodeRecord(Buffer.from(RECORD), schema)]).toEqual([RECORD, record]);
});

// If the spelling changed, a sidecar of one release would not invalidate the records of another.
test.each([
  ["UID=Ada , 2.5.4.11=People", "uid=ada,ou=people"],
  ["sn=B+commonName=A  b", "cn=a b+sn=b"],
  ['cn="É, #1"', "cn=\\c3\\a9\\2c \\231"],
  ["cn=\\20", "cn=\\20"],
  ["telephoneNumber=\\+1 555-01", "telephonenumber=\\2b155501"],
  ["telephoneNumber=-", "telephonenumber="],
  ["x121Address=\\20", "x121address="],
  ["member=CN=A\\, O=T", "member=cn=a\\2co=t"],
])("the key that is hashed for %s is spelled as released", (text, key) => {
  expect(dnOf(text).key).toBe(key);
});

test("new fields are ignored, but another format or damage is not read", () => {
  const extended = (text) => text.replace("{", '{"later":1,');
  expect([
    decodeNotice(extended(NOTICE), schema).type,
    decodeRecord(Buffer.from(extended(RECORD)), schema).key,
  ]).toEqual(["put", "o=t"]);
  for (const text of [NOTICE.replace(":1", ":2"), NOTICE.replace("put", "merge"), NOTICE.replace("O=T", "x"), ""])
    expect(decodeNotice(text, schema)).toBeUndefined();
  for (const text of [RECORD.replace("1", "2"), RECORD.replace("O=T", "O=U"), RECORD.slice(0, -1), "x"])
    expect(decodeRecord(Buffer.from(text), schema)).toBeUndefined();
});
