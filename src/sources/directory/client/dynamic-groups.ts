// slapd's dynlist overlay adds the groups that match only through computed members at the end of a search, and skips
// that step if the search is paged (`dynlist_search2resp` in its dynlist.c).
import { everyItem, type FilterItem, type FilterNode } from "../../../ldap/filter/filter-parser.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Work } from "../../../ldap/work.js";

const MEMBER_TYPES = ["member", "uniquemember", "memberuid"];
const MEMBER_OF_TYPES = ["memberof", "ismemberof", "dgmemberof"];

/** Whether the filter tests an attribute in which dynlist may list members. */
export function* mayMatchDynamicGroups(filter: FilterNode, schema: Schema): Work<boolean> {
  function testsMembers(item: FilterItem): boolean {
    const type = schema.describe(item.attribute ?? "").type.name;
    // A site may name any attribute for the members, but their values are DNs.
    const mayTestDn = "value" in item && item.value.includes("=");
    return MEMBER_TYPES.includes(type) || (mayTestDn && !MEMBER_OF_TYPES.includes(type));
  }
  return !(yield* everyItem(filter, (item) => !testsMembers(item)));
}

/** dynlist demands that a group's URLs are in a subtype of labeledURI, as memberURL is. */
export function onlyDynamicGroups(filter: FilterNode): FilterNode {
  const urls = ["labeledURI", "memberURL"].map((attribute): FilterNode => ({ kind: "present", attribute }));
  return { kind: "and", filters: [filter, { kind: "or", filters: urls }] };
}
