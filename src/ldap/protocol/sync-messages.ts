// The controls and messages of content synchronization (RFC 4533, section 2).

import { BerError, BerReader, ENUMERATED, integer, octets, SET } from "./ber.js";
import { control } from "./requests.js";
import { type Response, takeControl } from "./responses.js";

export const SYNC_REQUEST = "1.3.6.1.4.1.4203.1.9.1.1";
const SYNC_STATE = "1.3.6.1.4.1.4203.1.9.1.2";
const SYNC_INFO = "1.3.6.1.4.1.4203.1.9.1.4";

export const UUID_BYTES = 16;

const REFRESH_AND_PERSIST = 3;
const STATES = ["present", "add", "modify", "delete"] as const;
const NEW_COOKIE = 0x80;
const REFRESH_DELETE = 0xa1;
const REFRESH_PRESENT = 0xa2;
const SYNC_ID_SET = 0xa3;

export interface SyncState {
  readonly state: (typeof STATES)[number];
  readonly uuid: Buffer;
  readonly cookie: Buffer | undefined;
}

export type SyncInfo = { readonly cookie: Buffer | undefined } & (
  | { readonly kind: "cookie" }
  | { readonly kind: "end_of_deletes" | "end_of_presents"; readonly isRefreshDone: boolean }
  | { readonly kind: "deleted" | "present"; readonly uuids: Iterable<Buffer> }
);

export function syncRequest(cookie: Buffer | undefined): Buffer {
  return control(SYNC_REQUEST, true, [integer(REFRESH_AND_PERSIST, ENUMERATED), ...(cookie ? [octets(cookie)] : [])]);
}

export function readSyncState(response: Response): SyncState {
  const fields = takeControl(response, SYNC_STATE);
  const state = fields && STATES[fields.integer(ENUMERATED)];
  if (fields === undefined || state === undefined) throw new BerError("an entry has no known sync state");
  return { state, uuid: readUuid(fields), cookie: readCookie(fields) };
}

/** Undefined for any other intermediate response. */
export function readSyncInfo({ body }: Response): SyncInfo | undefined {
  if (body.optionalBytes(0x80)?.toString() !== SYNC_INFO) return undefined;
  const value = new BerReader(body.bytes(0x81));
  const tag = value.nextTag;
  if (tag === NEW_COOKIE) return { kind: "cookie", cookie: readCookie(value, NEW_COOKIE) };
  if (tag === REFRESH_DELETE || tag === REFRESH_PRESENT) {
    const fields = value.enter(tag);
    const kind = tag === REFRESH_DELETE ? "end_of_deletes" : "end_of_presents";
    return { kind, cookie: readCookie(fields), isRefreshDone: fields.booleanOr(true) };
  }
  const fields = value.enter(SYNC_ID_SET);
  const cookie = readCookie(fields);
  return { kind: fields.booleanOr(false) ? "deleted" : "present", cookie, uuids: readUuids(fields.enter(SET)) };
}

function readCookie(fields: BerReader, tag?: number): Buffer | undefined {
  const cookie = fields.optionalBytes(tag);
  return cookie?.length ? cookie : undefined;
}

function* readUuids(set: BerReader): Generator<Buffer, void> {
  while (set.nextTag !== undefined) yield readUuid(set);
}

function readUuid(fields: BerReader): Buffer {
  const uuid = fields.bytes();
  if (uuid.length !== UUID_BYTES) throw new BerError("a UUID is not 16 bytes long");
  return uuid;
}
