import type { Entry } from "../gen/ditcache/v1/entry.js";
import type * as wire from "../gen/ditcache/v1/identity.js";
import { encodeGetUser } from "../wire/get-user-request.js";
import { checkText } from "./encode-request.js";
import { listOf } from "./messages.js";
import type { CallOptions } from "./pending-call.js";

/** Names a user by what they type to sign in, or by their DN. A string is never read as a DN. */
export type UserName = string | { readonly dn: string };

export interface UserOptions extends CallOptions {
  /** Unset: all that the cached entry has. `["1.1"]`: none, which is fastest. */
  readonly attributes?: readonly string[] | undefined;
  /** DNs. If there are any, only these groups are returned, and `isMember` says whether the user is in one of them. */
  readonly amongGroups?: readonly string[] | undefined;
}

/** The `User` message, with `entry` typed as always present. */
export interface User extends wire.User {
  entry: Entry;
  /** The directory is out of reach, so this may be out of date. */
  stale: boolean;
}

/** An encoded `Operation` that asks for this user. */
export function userOperation(name: UserName, options: UserOptions | undefined): Buffer {
  const key = userKeyMessage(name);
  const { attributes, amongGroups } = selectionMessage(options);
  checkText(key.value);
  for (const attribute of attributes) checkText(attribute);
  for (const dn of amongGroups) checkText(dn);
  return encodeGetUser({ key, attributes, amongGroups });
}

function userKeyMessage(name: UserName): NonNullable<wire.GetUserRequest["key"]> {
  return typeof name === "object" && name !== null ? { $case: "dn", value: name.dn } : { $case: "name", value: name };
}

export function selectionMessage(options: UserOptions | undefined): Omit<wire.GetUserRequest, "key"> {
  return {
    attributes: listOf(options?.attributes ?? [], "attributes"),
    amongGroups: listOf(options?.amongGroups ?? [], "amongGroups"),
  };
}

export function userOf({ entry, groups, disabled, isMember }: wire.User, stale: boolean): User {
  return { entry: entry as Entry, groups, disabled, isMember, stale };
}
