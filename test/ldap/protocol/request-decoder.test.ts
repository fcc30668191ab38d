import fc from "fast-check";
import { expect, test } from "vitest";
import { BerError, element, octets } from "../../../src/ldap/protocol/ber.js";
import { decodeRequest } from "../../../src/ldap/protocol/request-decoder.js";
import { abandon, bind, envelope, externalBind, UNBIND, WHO_AM_I } from "../../../src/ldap/protocol/requests.js";
import { runToCompletion } from "../../../src/ldap/work.js";
import { damaged, unlessRefused } from "../../support/damage.js";
import { compareRequest, paging, searchRequest, UNKNOWN_CRITICAL_CONTROL } from "../../support/raw-ldap.js";
import { scaled } from "../../support/seed.js";

const decode = (message) => runToCompletion(decodeRequest(message));
const options = { scope: 1, deref: 3, sizeLimit: 300, timeLimit: 7, typesOnly: true, attributes: ["cn", ""] };
const SOUND = [
  [bind("cn=a", Buffer.from("pw")), { kind: "bind", version: 3, name: "cn=a", password: Buffer.from("pw") }],
  [externalBind(), { kind: "bind", password: undefined }],
  [
    searchRequest("o=t", "(&(cn=a*b*c)(!(sn>=d))(|(cn:dn:2.5.13.5:=e)(o=*)))", options),
    {
      ...{ kind: "search", base: "o=t", scope: "one_level", followsAliases: true, sizeLimit: 300 },
      ...{ timeLimitSeconds: 7, typesOnly: true, filter: { kind: "and" }, attributes: ["cn", ""] },
    },
  ],
  [compareRequest("o=t", "o", "t"), { kind: "compare", dn: "o=t", attribute: "o", value: Buffer.from("t") }],
  [WHO_AM_I, { kind: "extended", oid: "1.3.6.1.4.1.4203.1.11.3" }],
  [abandon(300), { kind: "abandon", abandonedId: 300 }],
  [UNBIND, { kind: "unbind" }],
  [octets("o=t", 0x4a), { kind: "write", responseTag: 0x6b }],
  [element(0x66, [octets("o=t")]), { kind: "write", responseTag: 0x67 }],
];

test("each kind of request is read with its controls", () => {
  const controls = [{ oid: "1.2.3.4", isCritical: true }, { isCritical: false }];
  for (const [encoded, fields] of SOUND) {
    const message = envelope(2 ** 31 - 1, encoded, Buffer.concat([UNKNOWN_CRITICAL_CONTROL, paging(1)]));
    expect(decode(message)).toMatchObject({ id: 2 ** 31 - 1, encoded, controls, ...fields });
  }
});

test("a damaged request is refused, or means the same once it is forwarded", () => {
  const sound = fc
    .tuple(fc.constantFrom(...SOUND), fc.constantFrom(undefined, paging(5, "c"), UNKNOWN_CRITICAL_CONTROL))
    .map(([[encoded], control]) => envelope(5, encoded, control));
  let readCount = 0;
  const check = (message) => {
    const request = unlessRefused(() => decode(message), BerError);
    if (request === undefined) return;
    readCount++;
    const controls = Buffer.concat(request.controls.map(({ encoded }) => encoded));
    expect(decode(envelope(request.id, request.encoded, controls))).toEqual(request);
  };
  const marks = [0, 1, 2, 4, 0x30, 0x7f, 0x80, 0x84, 0x87, 0xa0, 0xa2, 0xa4, 0xa9, 0xff];
  fc.assert(fc.property(damaged(sound, marks), check), { numRuns: scaled(10_000) });
  expect(readCount).toBeGreaterThan(300);
});
