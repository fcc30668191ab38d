import type { FilterNode } from "../../../../ldap/filter/filter-parser.js";
import { type DirSyncResult, dirSyncRequest, readDirSyncResult } from "../../../../ldap/protocol/dirsync-messages.js";
import { search } from "../../../../ldap/protocol/requests.js";
import { readEntry, readResult, SEARCH_DONE, SEARCH_ENTRY } from "../../../../ldap/protocol/responses.js";
import { describeResult, isTransient, SUCCESS } from "../../../../ldap/protocol/results.js";
import { runToCompletion } from "../../../../ldap/work.js";
import type { Steps } from "../../../../runtime/async/slice-scheduler.js";
import { asRefusal } from "../../client/failures.js";
import type { FeedContext } from "../change-feed.js";
import { endOfFeed, ResyncRequired } from "../feed-failures.js";
import { type ChangedObject, readChangedObject } from "./changed-object.js";

/** Windows ends any query after two minutes by default, and so does Samba. */
export const MAX_QUERY_MS = 120_000;

export interface DirSyncQuery {
  /** The naming context. A server takes no other base. */
  readonly root: string;
  readonly filter: FilterNode;
  readonly cookie: Buffer | undefined;
}

/** Hands over each object that has changed since the cookie, from all pages, and returns the next cookie. */
export async function searchChanges(
  context: Pick<FeedContext, "connection" | "schema">,
  query: DirSyncQuery,
  take: (object: ChangedObject) => Steps<void>,
): Promise<Buffer> {
  let page = await searchPage(context, query, take);
  while (page.hasMore) page = await searchPage(context, { ...query, cookie: page.cookie }, take);
  return page.cookie;
}

function searchPage(
  { connection, schema }: Pick<FeedContext, "connection" | "schema">,
  { root, filter, cookie }: DirSyncQuery,
  take: (object: ChangedObject) => Steps<void>,
): Promise<DirSyncResult> {
  // With a shorter list of attributes, Samba leaves out objects that have changed.
  const request = runToCompletion(search({ base: root, scope: "subtree", filter, attributes: ["*"], sizeLimit: 0 }));
  function begin(resolve: (result: DirSyncResult) => void): void {
    connection.listen(request, dirSyncRequest(cookie), function* (response): Steps<void> {
      if (response.tag === SEARCH_ENTRY) {
        try {
          return yield* take(yield* readChangedObject(yield* readEntry(response, schema, "with_empty"), schema));
        } catch (error) {
          const reason = asRefusal(error);
          // The same cookie would bring the same entry again.
          throw reason === error ? reason : new ResyncRequired(reason.message);
        }
      }
      const result = readResult(response, SEARCH_DONE);
      if (result.code === SUCCESS) return resolve(readDirSyncResult(response));
      if (cookie === undefined || isTransient(result)) throw endOfFeed(result, false);
      throw new ResyncRequired(`the directory answered a poll with ${describeResult(result)}`);
    });
  }
  // The first search reads through the whole domain, and the server may be silent until it has.
  return connection.expect(begin, cookie === undefined ? MAX_QUERY_MS : undefined);
}
