import * as api from "../../../gen/ditcache/v1/identity.js";
import type { Eventually } from "../../../runtime/async/eventually.js";
import { andThen } from "../../../runtime/async/eventually.js";
import { invalid } from "../../../runtime/refusal.js";
import type { Membership } from "../../../service/identity/group-walk.js";
import type { Identity, User, UserOptions } from "../../../service/identity/identity.js";
import type { Tracking } from "../../../service/tracking/tracking.js";
import { delimitedSize, MessageWriter } from "../../../wire/message-writer.js";
import type { TransportDeps } from "../../transport.js";
import { type Methods, rawUnary } from "../method.js";
import { checkText, Fields } from "./fields.js";

const MAX_NAME_LENGTH = 1024;
const MAX_PASSWORD_LENGTH = 16 * 1024;
const MAX_AMONG_GROUPS = 1000;
/** The size of a `bool` field that is true. */
const FLAG_BYTES = 2;
/** Room for the fields beside the user, and for what the writer reserves beyond a field's end. */
const SLACK_BYTES = 24;

export interface ReadOptions {
  /** The sidecar keeps the encoded answer under this, if it can. */
  readonly id?: string | undefined;
  /** The client would like to keep the answer. */
  readonly isTracked?: boolean;
}

export interface UserResult {
  /** A `GetUserResponse`. */
  readonly encodedUser: Uint8Array;
  readonly tracking?: Tracking | undefined;
}

export function identityMethods({ service, schema }: TransportDeps): Methods<typeof api.IdentityService> {
  const { identity } = service;
  const fields = new Fields(schema);
  return {
    getUser: rawUnary(api.GetUserRequest, (request) =>
      andThen(answerGetUser(identity, fields, request), ({ encodedUser }) => encodedUser),
    ),

    authenticate: rawUnary(api.AuthenticateRequest, async (request, call) => {
      const name = checkedText("name", request.name, MAX_NAME_LENGTH);
      const password = checkedText("password", request.password, MAX_PASSWORD_LENGTH);
      const user = await identity.authenticate(name, password, optionsOf(fields, request), call);
      return responseWith(user).finish();
    }),
  };
}

export function answerGetUser(
  identity: Identity,
  fields: Fields,
  request: api.GetUserRequest,
  { id, isTracked = false }: ReadOptions = {},
): Eventually<UserResult> {
  const { key } = request;
  if (key === undefined) throw invalid("key", "set either name or dn");
  const who = key.$case === "dn" ? fields.dn("dn", key.value) : checkedText("name", key.value, MAX_NAME_LENGTH);
  const options = { ...optionsOf(fields, request), isTracked };
  return andThen(identity.getUser(who, options), ({ user, stale, complete, validator, tracking }) => {
    const response = user === undefined ? new MessageWriter(SLACK_BYTES) : responseWith(user);
    if (stale) response.uint32(2, 1);
    const encoded = (complete ? response.uint32(3, 1) : response).finish();
    if (id !== undefined && validator !== undefined) identity.answers?.keep(id, { encoded, validator });
    return { encodedUser: encoded, tracking };
  });
}

function optionsOf(fields: Fields, { attributes, amongGroups }: Omit<api.GetUserRequest, "key">): UserOptions {
  if (amongGroups.length > MAX_AMONG_GROUPS) throw invalid("among_groups", `the limit is ${MAX_AMONG_GROUPS} DNs`);
  return {
    attributes: fields.attributes(attributes),
    amongGroups: amongGroups.map((dn, i) => fields.dn(`among_groups[${i}]`, dn)),
  };
}

function checkedText(field: string, text: string, maxLength: number): string {
  checkText(field, text);
  if (text.length > maxLength) throw invalid(field, `is longer than the limit of ${maxLength} characters`);
  return text;
}

/** Begins a response whose first field is the user. The sizes are worked out first, so that one buffer is enough. */
function responseWith({ encodedEntry, groups, disabled, isMember }: User): MessageWriter {
  let size = delimitedSize(encodedEntry.length) + (disabled ? FLAG_BYTES : 0) + (isMember ? FLAG_BYTES : 0);
  for (const group of groups) size += delimitedSize(sizeOf(group));
  const writer = new MessageWriter(size + SLACK_BYTES).header(1, size).delimited(1, encodedEntry);
  for (const group of groups) {
    writer.header(2, sizeOf(group)).string(1, group.dn.text).string(2, group.name);
    if (group.via === undefined) writer.uint32(3, 1);
    else writer.string(4, group.via);
  }
  if (disabled) writer.uint32(3, 1);
  return isMember ? writer.uint32(4, 1) : writer;
}

function sizeOf({ dn, name, via }: Membership): number {
  const textSize = (text: string): number => delimitedSize(Buffer.byteLength(text));
  return textSize(dn.text) + textSize(name) + (via === undefined ? FLAG_BYTES : textSize(via));
}
