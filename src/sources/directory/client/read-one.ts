import type { Entry } from "../../../ldap/entry.js";
import { BerError } from "../../../ldap/protocol/ber.js";
import { searchAll } from "../../../ldap/protocol/requests.js";
import {
  type Response,
  readEntry,
  readResult,
  SEARCH_DONE,
  SEARCH_ENTRY,
  SEARCH_REFERENCE,
} from "../../../ldap/protocol/responses.js";
import { NO_SUCH_OBJECT, REFERRAL, SUCCESS } from "../../../ldap/protocol/results.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Refusal } from "../../../runtime/refusal.js";
import type { Connection } from "./connection.js";
import { ResultRefusal } from "./failures.js";

/** Sends a base search, and returns the request's ID. `resolve` gets undefined if there is no such entry. */
export function readOne(
  connection: Connection,
  { dn, attributes }: { dn: string; attributes: readonly string[] },
  schema: Schema,
  resolve: (entry: Entry | undefined) => void,
  fail: (reason: Refusal) => void,
): number {
  let entry: Entry | undefined;
  function* receive(response: Response): Steps<void> {
    if (response.tag === SEARCH_REFERENCE) throw new ResultRefusal({ code: REFERRAL, diagnostic: "" });
    if (response.tag === SEARCH_ENTRY) {
      if (entry !== undefined) throw new BerError("a base search has two entries");
      entry = yield* readEntry(response, schema);
      return;
    }
    const result = readResult(response, SEARCH_DONE);
    if (result.code === SUCCESS || (result.code === NO_SUCH_OBJECT && entry === undefined)) resolve(entry);
    else throw new ResultRefusal(result);
  }
  return connection.send(searchAll(dn, "base", attributes), undefined, { receive, fail });
}
