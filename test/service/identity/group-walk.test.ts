import { expect, test } from "vitest";
import { runToCompletion } from "../../../src/ldap/work.js";
import { walkGroups } from "../../../src/service/identity/group-walk.js";
import { groupRefTo } from "../../../src/service/identity/identity-lookups.js";
import { range } from "../../support/sidecar.js";

/** The user is in one group, which is in all the others. */
function walk(count) {
  const [inner, ...outer] = range(count).map((i) => groupRefTo({ text: `cn=${i}`, key: `cn=${i}` }));
  const lookups = {
    groupsHolding: () => [[inner]],
    groupAt: ({ dn }) => ({ dn, name: dn.text }),
    parentsOf: (ref) => (ref === inner ? outer : [inner]),
  };
  return runToCompletion(walkGroups({}, lookups, {}));
}

test("a user may have 20,000 groups, and with more gets an error rather than some of them", () => {
  expect(walk(20_000)).toHaveLength(20_000);
  expect(() => walk(20_001)).toThrow("more than the limit of 20000 groups");
});
