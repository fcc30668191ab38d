import { expect, test } from "vitest";
import { runToCompletion } from "../../../../src/ldap/work.js";
import { MemberSet, memberHashOf } from "../../../../src/sources/directory/groups/member-set.js";
import { range } from "../../../support/sidecar.js";

test.each([0, 1, 8190, 30_000])(
  "the least, the greatest and %i other hashes are sorted as a plain sort does",
  (count) => {
    const others = range(count).map((i) => memberHashOf({ key: `cn=${i}`, text: `CN=${i}` }));
    const hashes = [Number.MAX_SAFE_INTEGER, ...others, 0];
    expect([...runToCompletion(MemberSet.of(hashes)).hashes]).toEqual(hashes.toSorted((a, b) => a - b));
  },
);
