import { expect, test } from "vitest";
import { AccessChecker } from "./access-checker.js";

/** Access is revoked between 1,000 and 1,100, and restored between 20,000 and 20,100. Sidecar 1 is cut off from 900 to 5,000. */
function checkerOf() {
  const checker = new AccessChecker(2, { staleBoundMs: 8000, recoveryMs: 500 });
  checker.change(0, false, 1000)(1100);
  checker.change(0, true, 20_000)(20_100);
  checker.disturb(1, 900)(5000);
  return checker;
}

const answerOf = (start: number, more = {}) => ({
  subject: 0,
  grants: true,
  start,
  end: start + 5,
  sidecar: 0,
  mark: "current",
  boundMs: 300,
  ...more,
});

test.each([
  ["a grant just past the bound", answerOf(1401)],
  ["an unmarked grant from a sidecar that is cut off", answerOf(2000, { sidecar: 1 })],
  ["a stale grant past stale_if_error", answerOf(9101, { mark: "stale" })],
  ["a grant over LDAP from a sidecar that reaches the directory", answerOf(2000, { mark: "none" })],
  ["a grant over LDAP after the sidecar has had time to recover", answerOf(5501, { mark: "none", sidecar: 1 })],
  ["a grant that ends just before access is restored", answerOf(19_990)],
  ["a denial before the revocation", answerOf(900, { grants: false })],
  ["a denial past the bound after access is restored", answerOf(20_401, { grants: false })],
  ["a denial of a subject that never lost access", answerOf(2000, { subject: 1, grants: false })],
])("%s is a fault", (_, answer) => expect(checkerOf().faultOf(answer)).toMatch(/ms are allowed/));

test.each([
  ["a grant at the bound", answerOf(1400), "undecided"],
  ["a denial while the revocation is under way", answerOf(998, { grants: false }), "undecided"],
  ["a stale grant within stale_if_error", answerOf(9100, { mark: "stale" }), "undecided"],
  ["a grant over LDAP from a sidecar that is cut off", answerOf(5500, { mark: "none", sidecar: 1 }), "undecided"],
  ["a grant that overlaps the restoration", answerOf(19_998), "undecided"],
  ["a denial past the bound", answerOf(1401, { grants: false }), "checked"],
])("%s is none", (_, answer, count) => {
  const checker = checkerOf();
  expect([checker.faultOf(answer), checker.counts[count]]).toEqual([undefined, 1]);
});
