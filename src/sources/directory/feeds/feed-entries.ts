// What feeds read from the entries that a server sends them.
import type { Dn } from "../../../cache/record.js";
import type { Entry } from "../../../ldap/entry.js";
import { valuesOf } from "../../../ldap/protocol/responses.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { type Steps, waitFor } from "../../../runtime/async/slice-scheduler.js";
import type { FeedContext } from "./change-feed.js";
import type { MemberUrls } from "./feed-listener.js";

export const MEMBER_ATTRIBUTES: readonly string[] = ["member", "uniqueMember", "roleOccupant"];
/** slapd keeps a dynamic group's URLs in a subtype of labeledURI, and sends the subtypes too when asked for that. */
export const GROUP_ATTRIBUTES: readonly string[] = [...MEMBER_ATTRIBUTES, "labeledURI", "memberURL", "dgIdentity"];
export const CHILD_ATTRIBUTES: readonly string[] = ["hasSubordinates", "numSubordinates"];

/** A uniqueMember value keeps its optional UID. */
export function membersOf(entry: Entry, schema: Schema): string[] {
  return MEMBER_ATTRIBUTES.reduce<string[]>((all, name) => all.concat(valuesOf(entry, name.toLowerCase(), schema)), []);
}

export function memberUrlsOf(entry: Entry, schema: Schema): MemberUrls {
  const others = entry.attributes.filter(({ name }) => !MEMBER_ATTRIBUTES.includes(name));
  return {
    urls: others.flatMap(({ values }) => values.filter((value) => /^ldap:\/\/\//i.test(value))),
    hasOwnIdentity: valuesOf(entry, "dgidentity", schema).length > 0,
  };
}

/** Tells the listener of an entry that a fresh start has found, if it is a group. */
export function* reportIfGroup(dn: Dn, entry: Entry, { listener, schema }: FeedContext): Steps<void> {
  const members = membersOf(entry, schema);
  const memberUrls = memberUrlsOf(entry, schema);
  if (members.length + memberUrls.urls.length > 0) yield* waitFor(listener.foundGroup(dn, members, memberUrls));
}

/** True unless the server says that it has none. */
export function mayHaveChildren(entry: Entry, schema: Schema): boolean {
  const answers = CHILD_ATTRIBUTES.flatMap((name) => valuesOf(entry, name.toLowerCase(), schema));
  return answers.length === 0 || answers.some((answer) => !/^(?:false|0)$/i.test(answer));
}
