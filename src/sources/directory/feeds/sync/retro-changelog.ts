import { valuesOf } from "../../../../ldap/protocol/responses.js";
import type { FeedContext } from "../change-feed.js";

/** 389 ends its cookie with the number of the last change, or with this while its changelog is empty. */
const NO_CHANGE = 2 ** 32 - 1;

/**
 * Whether 389 may have trimmed changes that followed this cookie. It takes such a cookie, and sends only what is left.
 * False for any other server's cookie.
 */
export async function mayHaveTrimmed({ connection, schema }: FeedContext, cookie: Buffer): Promise<boolean> {
  const [, digits] = /\)#(-?\d+)$/.exec(cookie.toString()) ?? [];
  if (digits === undefined) return false;
  const last = Number(digits) >= NO_CHANGE ? 0 : Math.max(0, Number(digits));
  const [first] = valuesOf(await connection.read("", ["firstChangeNumber"]), "firstchangenumber", schema);
  return first === undefined || Number(first) > last + 1;
}
