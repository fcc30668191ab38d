import * as api from "../../../gen/ditcache/v1/identity.js";
import type { Eventually } from "../../../runtime/async/eventually.js";
import { andThen } from "../../../runtime/async/eventually.js";
import { invalid } from "../../../runtime/refusal.js";
import type { Identity, User, UserOptions } from "../../../service/identity/identity.js";
import { MessageWriter } from "../../../wire/message-writer.js";
import type { TransportDeps } from "../../transport.js";
import { type Methods, rawUnary } from "../method.js";
import { checkText, Fields } from "./fields.js";

const MAX_NAME_LENGTH = 1024;
const MAX_PASSWORD_LENGTH = 16 * 1024;
const MAX_AMONG_GROUPS = 1000;

export function identityMethods({ service, schema }: TransportDeps): Methods<typeof api.IdentityService> {
  const { identity } = service;
  const fields = new Fields(schema);
  return {
    getUser: rawUnary(api.GetUserRequest, (request) => answerGetUser(identity, fields, request)),

    authenticate: rawUnary(api.AuthenticateRequest, async (request, call) => {
      const name = checkedText("name", request.name, MAX_NAME_LENGTH);
      const password = checkedText("password", request.password, MAX_PASSWORD_LENGTH);
      const user = await identity.authenticate(name, password, optionsOf(fields, request), call);
      return new MessageWriter().delimited(1, encodeUser(user)).finish();
    }),
  };
}

/** An encoded `GetUserResponse`. */
export function answerGetUser(identity: Identity, fields: Fields, request: api.GetUserRequest): Eventually<Uint8Array> {
  const { key } = request;
  if (key === undefined) throw invalid("key", "set either name or dn");
  const who = key.$case === "dn" ? fields.dn("dn", key.value) : checkedText("name", key.value, MAX_NAME_LENGTH);
  return andThen(identity.getUser(who, optionsOf(fields, request)), ({ user, stale, complete }) => {
    const encoded = user && encodeUser(user);
    const response = new MessageWriter((encoded?.length ?? 0) + 24);
    if (encoded !== undefined) response.delimited(1, encoded);
    if (stale) response.uint32(2, 1);
    return (complete ? response.uint32(3, 1) : response).finish();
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

function encodeUser({ encodedEntry, groups, disabled, isMember }: User): Uint8Array {
  const user = new MessageWriter(encodedEntry.length + 128 * groups.length + 24).delimited(1, encodedEntry);
  for (const { dn, name, via } of groups) {
    const group = new MessageWriter().string(1, dn.text).string(2, name);
    user.delimited(2, (via === undefined ? group.uint32(3, 1) : group.string(4, via)).finish());
  }
  if (disabled) user.uint32(3, 1);
  return (isMember ? user.uint32(4, 1) : user).finish();
}
