// A cached result carries a tag for each kind of change that could alter it. Tags are hashes, so a change now and then
// drops one result too many, but never one too few.

import type { Scope } from "../../../cache/search.js";
import { mix } from "../../../columns/hash-index.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { ancestorsOf, parentOf } from "../../../ldap/dn/dn.js";
import { hashOfText, keyHashOf } from "../groups/member-set.js";

export type Tag = number;

/** V8 keeps numbers this small in a `Map` without allocating. */
const MASK = 2 ** 30 - 1;

function tagOf(kind: string, hash = 0): Tag {
  return mix(hashOfText(kind), hash) & MASK;
}

export const tags = {
  /** Any change at all. */
  anything: tagOf("anything") as Tag,
  /** Any change to who is in which group. */
  memberships: tagOf("memberships") as Tag,
  /** A change to some group's members that cannot be narrowed down. Every list of an entry's groups has this tag. */
  allGroupLists: tagOf("group lists") as Tag,
  /** This entry itself has changed. */
  entry: (key: DnKey): Tag => tagOf("entry", keyHashOf(key)),
  /** The same, or only its links have changed with another entry, as memberOf does with a group. */
  copyOf: (key: DnKey): Tag => tagOf("copy", keyHashOf(key)),
  /** Some entry may have gained or lost a reference to this one. */
  referenceTo: (key: DnKey): Tag => tagOf("reference", keyHashOf(key)),
  /** The entry with this `keyHashOf` has joined or left a group. */
  groupsOf: (keyHash: number): Tag => tagOf("groups", keyHash),
  /** This group may have lost members, and it is not known which. */
  lossesOf: (group: DnKey): Tag => tagOf("losses", keyHashOf(group)),
  /** An entry has changed, and has values of this type that cannot be read. */
  type: (type: string): Tag => tagOf("type", hashOfText(type)),
  /** A changed entry has this value, and so may match. */
  term: (type: string, form: string): Tag => tagOf(`term ${type}`, hashOfText(form)),
  /** A changed entry lies in this scope, and so may match. */
  scope: (scope: Scope, base: DnKey): Tag => tagOf(scope, keyHashOf(base)),
} as const;

/** The tags of the scopes that hold an entry. */
export function scopesOf(key: DnKey): Tag[] {
  return [
    tags.scope("one_level", parentOf(key)),
    ...[key, ...ancestorsOf(key)].map((base) => tags.scope("subtree", base)),
  ];
}
