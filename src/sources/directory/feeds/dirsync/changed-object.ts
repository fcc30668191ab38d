import { type Dn, dnOrNone } from "../../../../cache/record.js";
import type { Attribute, Entry } from "../../../../ldap/entry.js";
import type { Schema } from "../../../../ldap/schema/schema.js";
import type { Steps } from "../../../../runtime/async/slice-scheduler.js";
import { ResyncRequired } from "../feed-failures.js";
import type { LinkChange } from "../feed-listener.js";
import { OBJECT_GUID, parseGuid } from "./object-guid.js";

/** What one entry of a DirSync reply says. It has only the attributes that changed, and a cleared one has no values. */
export interface ChangedObject {
  readonly guid: Buffer;
  /** Where it is now. Undefined if it was deleted. */
  readonly dn: Dn | undefined;
  readonly isCreated: boolean;
  /** It was created, renamed or moved, though perhaps back to the DN that it had. */
  readonly hasNewName: boolean;
  readonly hasNewAccessRules: boolean;
  readonly hasNewPrimaryGroup: boolean;
  /** The reply has its groupType, as it does for a new group. False says nothing. */
  readonly isGroup: boolean;
  readonly isContextRoot: boolean;
  readonly links: readonly LinkChange[];
}

/** What an extended DN has before the plain one, as in "<GUID=...>;<SID=...>;CN=a". */
const EXTENDED_PARTS = /^(?:<[^<>]*>;?)+/;
const GUID_PART = /^(?:<[^<>]*>;)*?<GUID=([\da-f-]+)>/i;
/** What a DN-Binary or DN-String value has before its data, with the data's length. */
const DATA_HEADER = /^[BS]:(\d+):/;
/** A deleted object's RDN ends in a line feed, "DEL:" and its GUID. */
const DELETED_RDN = /(?:\\0A|\n)DEL:[\da-f-]{36}/i;
const INCREMENT = /^(.+);range=(0-0|1-1)$/;
const ADDED = "1-1";
/** Every group has this attribute, and no other object does. */
export const GROUP_TYPE = "grouptype";
/** A bit of instanceType. */
const CONTEXT_ROOT = 1;

export function* readChangedObject(entry: Entry, schema: Schema): Steps<ChangedObject> {
  const byName = new Map(entry.attributes.map((attribute) => [attribute.name.toLowerCase(), attribute]));
  const firstOf = (name: string): string => byName.get(name)?.values[0] ?? "";
  const guid = OBJECT_GUID.read(entry) ?? parseGuid(GUID_PART.exec(entry.dn)?.[1] ?? "");
  if (guid === undefined) throw new ResyncRequired("the directory reported a change without an objectGUID");

  const text = entry.dn.replace(EXTENDED_PARTS, "");
  // An account that may not read a deleted object can be told of it by the GUID alone.
  const isDeleted = text === "" || firstOf("isdeleted").toUpperCase() === "TRUE" || DELETED_RDN.test(text);
  const dn = isDeleted ? undefined : dnOrNone(text, schema);
  return {
    guid,
    dn,
    isCreated: byName.has("whencreated") || (byName.has("objectclass") && byName.has("name")),
    hasNewName: byName.has("name"),
    hasNewAccessRules: byName.has("ntsecuritydescriptor"),
    hasNewPrimaryGroup: byName.has("primarygroupid"),
    isGroup: showsGroup(entry),
    isContextRoot: (Number(firstOf("instancetype")) & CONTEXT_ROOT) !== 0,
    links: dn === undefined ? [] : yield* linksIn(byName),
  };
}

export function showsGroup({ attributes }: Entry): boolean {
  return attributes.some(({ name, values }) => name.toLowerCase() === GROUP_TYPE && values.length > 0);
}

/** The plain DN that a link's value names. Undefined if that object is deleted. */
export function targetOf(value: string): string | undefined {
  const header = DATA_HEADER.exec(value);
  const dn = header === null ? value : value.slice(header[0].length + Number(header[1]) + 1);
  return DELETED_RDN.test(dn) ? undefined : dn.replace(EXTENDED_PARTS, "");
}

function* linksIn(byName: ReadonlyMap<string, Attribute>): Steps<LinkChange[]> {
  const links: LinkChange[] = [];
  for (const [name, { values, binaryValues }] of byName) {
    const [, type, range] = INCREMENT.exec(name) ?? [];
    // Links that are not replicated one by one come as a whole list, and only the listener knows which types are links.
    const mayBeList = binaryValues.length === 0 && (values[0]?.includes("=") ?? true);
    if (type === undefined && !mayBeList) continue;
    const targets: string[] = [];
    for (const value of values) {
      const target = targetOf(value);
      if (target) targets.push(target);
      yield;
    }
    if (type === undefined) links.push({ type: name.split(";")[0] ?? name, kind: "replaced", targets });
    else links.push({ type, kind: range === ADDED ? "added" : "removed", targets });
  }
  return links;
}
