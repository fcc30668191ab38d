import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { bindRefusalOf } from "../../../../src/ldap/protocol/bind-refusal.js";
import { bindAdvice } from "../../../../src/sources/directory/client/advice.js";
import { RejectedPasswords } from "../../../../src/sources/directory/client/rejected-passwords.js";

const MINUTE_MS = 60_000;
const [OLD, NEW] = [Buffer.from("old"), Buffer.from("new")];
const failure = new Error("refused");
const refused = (data) => ({
  code: 49,
  diagnostic: data
    ? `80090308: LdapErr: DSID-0C09044E, comment: AcceptSecurityContext error, data ${data}, v4563\0`
    : "",
});

beforeEach(() => void vi.useFakeTimers({ toFake: ["performance"] }));
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

test.each([
  ["525", "no_such_account", /does not exist/],
  ["52e", "wrong_password", /password is wrong/],
  ["530", "outside_logon_hours", /logon hours/],
  ["532", "password_expired", /password has expired/],
  ["533", "account_disabled", /disabled/],
  ["701", "account_expired", /account has expired/],
  ["773", "password_must_change", /must change/],
  ["775", "account_locked", /locked out/],
  ["5330", undefined, /not locked or expired/],
])("data %s is read as %s, and explained", (data, refusal, advice) => {
  expect(bindRefusalOf(refused(data))).toBe(refusal);
  expect(bindAdvice(refused(data), "simple")).toMatch(advice);
});

test("a demand for stronger authentication is explained, and is no refusal of the account", () => {
  const result = { code: 8, diagnostic: "data 52e" };
  expect(bindRefusalOf(result)).toBeUndefined();
  expect(bindAdvice(result, "simple")).toMatch(/ldaps:.*no password over plain LDAP/);
});

test("after their first tries, a hundred sidecars make fewer than five in each half hour of two days", () => {
  let draws = 0;
  vi.spyOn(Math, "random").mockImplementation(() => (++draws * 0.618034) % 1);
  const fleet = Array.from({ length: 100 }, () => new RejectedPasswords());
  const tries = [];
  for (let period = 0; period <= 96; period++) {
    const due = fleet.filter((each) => each.failureOf("ldap://a", OLD) === undefined);
    for (const each of due) each.add("ldap://a", OLD, refused("52e"), failure);
    tries.push(due.length);
    vi.advanceTimersByTime(30 * MINUTE_MS);
  }
  expect(Math.max(...tries.slice(1))).toBeLessThan(5);
  expect(tries.reduce((sum, count) => sum + count)).toBe(200);
});

test.each([
  ["52e", 24 * 60, 48 * 60, failure],
  [undefined, 30, 60, undefined],
  ["775", 0.5, 1, undefined],
  ["533", 1 / 60, 2 / 60, undefined],
])("after data %s it waits %d to %d minutes, but not with a new password", (data, least, most, onOtherServer) => {
  const rejected = new RejectedPasswords();
  rejected.add("ldap://a", OLD, refused(data), failure);
  expect(rejected.failureOf("ldap://a", NEW)).toBeUndefined();
  expect(rejected.failureOf("ldap://b", OLD)).toBe(onOtherServer);
  vi.advanceTimersByTime(least * MINUTE_MS - 1);
  expect(rejected.failureOf("ldap://a", OLD)).toBe(failure);
  vi.advanceTimersByTime((most - least) * MINUTE_MS + 2);
  expect(rejected.failureOf("ldap://a", OLD)).toBeUndefined();
});
