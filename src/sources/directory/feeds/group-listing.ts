import { dnOrNone } from "../../../cache/record.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import type { FilterNode } from "../../../ldap/filter/filter-parser.js";
import { NO_SUCH_OBJECT, SUCCESS } from "../../../ldap/protocol/results.js";
import type { FeedContext } from "./change-feed.js";
import { GROUP_ATTRIBUTES, reportIfGroup } from "./feed-entries.js";

const GROUP_CLASSES = ["groupOfNames", "groupOfUniqueNames", "groupOfURLs", "organizationalRole"];
/** Those that 389 indexes by default. One item without an index would make it read every entry. */
const INDEXED_MEMBER_ATTRIBUTES = ["member", "uniqueMember"];

/**
 * Tells the listener of the groups, for a feed that does not begin by sending every entry. `changed` has the DNs that
 * the feed has reported meanwhile, of which the listener may already know a later state.
 *
 * A limit may cut a search short. The first change to a group that was left out then costs more reads, and
 * watchers cannot be told which members it has lost.
 */
export async function listGroups(context: FeedContext, changed: ReadonlySet<DnKey>): Promise<void> {
  const { connection, base, accountDn, schema } = context;
  const searches = [GROUP_CLASSES.map((name) => equal("objectClass", name))];
  // The account's own groups must not be left out, or its removal from one would go unnoticed.
  if (accountDn !== undefined) searches.push(INDEXED_MEMBER_ATTRIBUTES.map((name) => equal(name, accountDn.text)));
  for (const filters of searches) {
    const filter: FilterNode = { kind: "or", filters };
    const { code } = await connection.search(
      { base: base.text, scope: "subtree", filter, attributes: GROUP_ATTRIBUTES },
      function* (entry) {
        const dn = dnOrNone(entry.dn, schema);
        if (dn !== undefined && !changed.has(dn.key)) yield* reportIfGroup(dn, entry, context);
      },
    );
    if (code !== SUCCESS && code !== NO_SUCH_OBJECT) context.listener.missedGroups();
  }
}

function equal(attribute: string, value: string): FilterNode {
  return { kind: "equal", attribute, value: Buffer.from(value) };
}
