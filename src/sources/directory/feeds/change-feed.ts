import type { Dn } from "../../../cache/record.js";
import { keyOrNone } from "../../../ldap/dn/dn.js";
import type { Entry } from "../../../ldap/entry.js";
import { valuesOf } from "../../../ldap/protocol/responses.js";
import { describeResult, isTransient, type Result } from "../../../ldap/protocol/results.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { OPTIONAL_UID } from "../../../ldap/schema/standard-rules.js";
import { Refusal } from "../../../runtime/refusal.js";
import type { FeedConnection } from "./feed-connection.js";
import type { FeedListener } from "./feed-listener.js";

/** What one kind of feed needs in order to follow the base over one connection. */
export interface FeedContext {
  readonly link: FeedConnection;
  readonly base: Dn;
  /** The top of the server's tree that holds the base. No entry moves from one such tree to another. */
  readonly namingContext: Dn | undefined;
  readonly maxIndexBytes: number;
  readonly listener: Pick<FeedListener, "changed" | "moved">;
  readonly schema: Schema;
}

/** The server will not give the feed, and asking again soon will not help. */
export class FeedRefused extends Refusal {
  constructor(cause: string) {
    super("unavailable", cause);
  }
}

/** The directory has more entries than a sync feed can keep track of. It is not asked again. */
export class UuidIndexFull extends FeedRefused {
  constructor(entryCount: number) {
    super(`the list of the directory's DNs outgrew its share of the memory limit at ${entryCount} entries`);
  }
}

/** What was known of the directory can no longer be brought up to date. */
export class ResyncRequired extends Refusal {
  constructor(cause: string) {
    super("unavailable", cause);
  }
}

export const MEMBER_ATTRIBUTES: readonly string[] = ["member", "uniqueMember"];
export const CHILD_ATTRIBUTES: readonly string[] = ["hasSubordinates", "numSubordinates"];

/** Why a feed's search ended, which it never should. */
export function endOfFeed(result: Result, wasLive: boolean): Refusal {
  const cause = `the directory ended the change feed with ${describeResult(result)}`;
  return wasLive || isTransient(result) ? new Refusal("unavailable", cause) : new FeedRefused(cause);
}

/** Undefined if we cannot read it. No client can name such an entry, so none is cached. */
export function dnOrNone(text: string, schema: Schema): Dn | undefined {
  const key = keyOrNone(text, schema);
  return key === undefined ? undefined : { text, key };
}

export function membersOf(entry: Entry, schema: Schema): string[] {
  const unique = valuesOf(entry, "uniquemember", schema).map((value) => value.replace(OPTIONAL_UID, ""));
  return valuesOf(entry, "member", schema).concat(unique);
}

/** True unless the server says that it has none. */
export function mayHaveChildren(entry: Entry, schema: Schema): boolean {
  const answers = CHILD_ATTRIBUTES.flatMap((name) => valuesOf(entry, name.toLowerCase(), schema));
  return answers.length === 0 || answers.some((answer) => !/^(?:false|0)$/i.test(answer));
}
