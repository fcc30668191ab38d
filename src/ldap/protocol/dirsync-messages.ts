// Active Directory's DirSync control ([MS-ADTS] 3.1.1.3.4.1.3).
import { BerError, element, INTEGER, integer, octets, SEQUENCE } from "./ber.js";
import { control } from "./requests.js";
import { type Response, takeControl } from "./responses.js";

export const DIRSYNC = "1.2.840.113556.1.4.841";
/** The control with which a search also finds deleted objects. It is not critical. */
export const SHOW_DELETED: Buffer = element(SEQUENCE, [octets("1.2.840.113556.1.4.417")]);

/**
 * INCREMENTAL_VALUES (the top bit) and OBJECT_SECURITY (the lowest), which makes do without replication rights. Servers
 * read the flags as 32 bits, so there must be no fifth byte for the sign.
 */
const FLAGS = element(INTEGER, [Buffer.from([0x80, 0, 0, 1])]);
/** Windows ends a page at about this size. Samba sends everything at once. */
const PAGE_BYTES = 2 ** 20;

export interface DirSyncResult {
  /** Another request with this cookie brings the next page. */
  readonly hasMore: boolean;
  readonly cookie: Buffer;
}

/** Without a cookie, every object counts as changed. */
export function dirSyncRequest(cookie: Buffer | undefined): Buffer {
  return control(DIRSYNC, true, [FLAGS, integer(PAGE_BYTES), octets(cookie ?? "")]);
}

export function readDirSyncResult(done: Response): DirSyncResult {
  const fields = takeControl(done, DIRSYNC);
  if (fields === undefined) throw new BerError("a DirSync search ended without its control");
  const hasMore = fields.integer() !== 0;
  fields.integer(); // Unused.
  const cookie = Buffer.from(fields.bytes());
  if (cookie.length === 0) throw new BerError("a DirSync search ended without a cookie");
  return { hasMore, cookie };
}
