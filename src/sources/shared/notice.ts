import { z } from "zod";
import { backendSubject, dnSubject, idSubject, subtreeSubject } from "../../cache/change-log.js";
import type { Dn } from "../../cache/record.js";
import type { EntryRef } from "../../gen/ditcache/v1/entry.js";
import { dnKey } from "../../ldap/dn/dn.js";
import type { Schema } from "../../ldap/schema/schema.js";
import { FORMAT, markOf } from "./keys.js";
import { backendIdShape, refShape, refToJson } from "./ref-json.js";

/**
 * The message that tells other sidecars of a change. The type "mark" invalidates a subtree's entries in Redis, but
 * leaves the sidecars' local entries alone.
 */
export type Notice =
  | {
      readonly type: "put" | "removed" | "subtree_cleared" | "reset" | "mark";
      readonly dn: Dn;
      readonly ref?: EntryRef | undefined;
    }
  | { readonly type: "backend_cleared"; readonly backendId: string };

const envelopeShape = z.object({
  format: z.literal(FORMAT),
  from: z.string(),
  type: z.enum(["put", "removed", "subtree_cleared", "reset", "mark", "backend_cleared"]),
});

export function encodeNotice(notice: Notice, from: string): string {
  const fields =
    notice.type === "backend_cleared"
      ? { backendId: notice.backendId }
      : { dn: notice.dn.text, ...refToJson(notice.ref) };
  return JSON.stringify({ format: FORMAT, from, type: notice.type, ...fields });
}

/** Undefined if this release cannot read it. */
export function decodeNotice(text: string, schema: Schema): (Notice & { readonly from: string }) | undefined {
  try {
    const json = JSON.parse(text);
    const { from, type } = envelopeShape.parse(json);
    if (type === "backend_cleared") return { from, type, backendId: backendIdShape.parse(json.backendId) };
    const dn = z.string().parse(json.dn);
    return { from, type, dn: { text: dn, key: dnKey(dn, schema) }, ref: refShape.parse(json) };
  } catch {
    return undefined;
  }
}

/** The marks that the change sets: one for its DN, subtree or backend, and one for its entry ID ("" if it has none). */
export function marksOf(notice: Notice): [string, string] {
  if (notice.type === "backend_cleared") return [markOf(backendSubject(notice.backendId)), ""];
  const { type, dn, ref } = notice;
  if (type !== "put" && type !== "removed") return [markOf(subtreeSubject(dn.key)), ""];
  return [markOf(dnSubject(dn.key)), ref?.entryId === undefined ? "" : markOf(idSubject(ref))];
}
