import { expect, test } from "vitest";
import { encodeResult } from "../../../../src/ldap/protocol/response-encoder.js";
import { standardSchema } from "../../../../src/ldap/schema/schema.js";
import { Refusal } from "../../../../src/runtime/refusal.js";
import { ReaderBinds } from "../../../../src/sources/directory/forwarding/reader-binds.js";
import { ResultStore } from "../../../../src/sources/directory/results/result-store.js";
import { ManualClock } from "../../../support/manual-time.js";

const [ACCEPTED, REFUSED, BUSY] = [0, 49, 51].map((code) => encodeResult(0x61, { code }));
const neverAsked = () => Promise.reject(new Error("the directory was asked"));

/** A hash is current for one second, and overdue for another. */
function setUp() {
  const clock = new ManualClock();
  const freshness = {
    unverifiedAgeOf: (at) => ["current", "overdue"][Math.floor((clock.now() - at) / 1000)] ?? "expired",
  };
  const binds = new ReaderBinds({ store: new ResultStore(2 ** 20), freshness, schema: standardSchema, clock });
  return {
    clock,
    check: async (ask, password = "right", reader = "cn=app") => binds.check(reader, Buffer.from(password), ask),
  };
}

test("binds at the same time share a success, but only for the same reader and password", async () => {
  const { check } = setUp();
  const refuse = async () => REFUSED;
  const all = [check(async () => ACCEPTED), check(neverAsked), check(refuse, "wrong"), check(refuse, "right", "cn=b")];
  expect(await Promise.all(all)).toEqual([ACCEPTED, ACCEPTED, REFUSED, REFUSED]);
});

test("one client's refusal is not another's", async () => {
  const { check } = setUp();
  expect(await Promise.all([check(async () => REFUSED), check(async () => ACCEPTED)])).toEqual([REFUSED, ACCEPTED]);
});

test("a client that leaves does not fail the binds that waited for its own", async () => {
  const { check } = setUp();
  const leaving = check(() => Promise.reject(new Refusal("cancelled", "gone"))).catch(({ code }) => code);
  expect(await Promise.all([leaving, check(async () => ACCEPTED)])).toEqual(["cancelled", ACCEPTED]);
});

test("an overdue hash stands in only while the directory fails, and only until it expires", async () => {
  const { check, clock } = setUp();
  await check(async () => ACCEPTED);
  expect(await check(neverAsked)).toBe("current");
  clock.advance(1000);
  expect(await check(async () => BUSY)).toBe("overdue");
  clock.advance(1000);
  await expect(check(async () => BUSY)).rejects.toMatchObject({ code: "unavailable" });
});

test("a password that the directory has since refused does not stand in", async () => {
  const { check, clock } = setUp();
  await check(async () => ACCEPTED);
  clock.advance(1000);
  expect(await check(async () => REFUSED)).toBe(REFUSED);
  await expect(check(async () => BUSY)).rejects.toMatchObject({ code: "unavailable" });
});
