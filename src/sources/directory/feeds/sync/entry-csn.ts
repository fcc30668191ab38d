import type { Dn } from "../../../../cache/record.js";
import type { FilterNode } from "../../../../ldap/filter/filter-parser.js";
import { valuesOf } from "../../../../ldap/protocol/responses.js";
import type { FeedContext } from "../change-feed.js";

const HAS_CSN: FilterNode = { kind: "present", attribute: "entryCSN" };

/** Undefined unless the entry exists and the account may both search and read its entryCSN. */
export async function searchEntryCsn({ connection, schema }: FeedContext, dn: Dn): Promise<string | undefined> {
  let csn: string | undefined;
  await connection.search(
    { base: dn.text, scope: "base", filter: HAS_CSN, attributes: ["entryCSN"] },
    function* (entry) {
      [csn] = valuesOf(entry, "entrycsn", schema);
      yield;
    },
  );
  return csn;
}
