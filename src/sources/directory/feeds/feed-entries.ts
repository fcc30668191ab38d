// What feeds read from the entries that a server sends them.
import type { Dn } from "../../../cache/record.js";
import { keyOrNone } from "../../../ldap/dn/dn.js";
import type { Entry } from "../../../ldap/entry.js";
import { valuesOf } from "../../../ldap/protocol/responses.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { OPTIONAL_UID } from "../../../ldap/schema/standard-rules.js";

export const MEMBER_ATTRIBUTES: readonly string[] = ["member", "uniqueMember"];
export const CHILD_ATTRIBUTES: readonly string[] = ["hasSubordinates", "numSubordinates"];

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
