// The requests of RFC 4511, as a server reads them.

import type { FilterNode } from "../filter/filter-parser.js";
import type { Work } from "../work.js";
import { BerError, BerReader, BOOLEAN, ENUMERATED } from "./ber.js";
import { decodeFilter } from "./filter-decoder.js";
import type { SearchRequest } from "./requests.js";
import { MAX_INT } from "./requests.js";
import { BIND_DONE, COMPARE_DONE, EXTENDED_DONE, SEARCH_DONE } from "./responses.js";

export interface Control {
  readonly oid: string;
  readonly isCritical: boolean;
  readonly value: Buffer | undefined;
  /** The whole control as it was sent. */
  readonly encoded: Buffer;
}

/** Its buffers are views of the message. */
interface Envelope {
  readonly id: number;
  /** The operation as it was sent, for forwarding. */
  readonly encoded: Buffer;
  readonly controls: readonly Control[];
  /** The tag of the response that ends it. */
  readonly responseTag: number;
}

export interface BindOperation extends Envelope {
  readonly kind: "bind";
  readonly version: number;
  readonly name: string;
  /** Undefined for SASL. */
  readonly password: Buffer | undefined;
}

export interface SearchOperation extends Envelope {
  readonly kind: "search";
  readonly base: string;
  /** Undefined for a scope that RFC 4511 does not have. */
  readonly scope: SearchRequest["scope"] | undefined;
  readonly followsAliases: boolean;
  /** For both limits, zero means none. */
  readonly sizeLimit: number;
  readonly timeLimitSeconds: number;
  readonly typesOnly: boolean;
  readonly filter: FilterNode;
  readonly attributes: readonly string[];
}

export interface CompareOperation extends Envelope {
  readonly kind: "compare";
  readonly dn: string;
  readonly attribute: string;
  readonly value: Buffer;
}

export interface ExtendedOperation extends Envelope {
  readonly kind: "extended";
  readonly oid: string;
}

export type LdapRequest =
  | BindOperation
  | SearchOperation
  | CompareOperation
  | ExtendedOperation
  | (Envelope & { readonly kind: "abandon"; readonly abandonedId: number })
  | (Envelope & { readonly kind: "unbind" | "write" });

const [BIND, UNBIND, SEARCH, COMPARE, ABANDON, EXTENDED] = [0x60, 0x42, 0x63, 0x6e, 0x50, 0x77];
/** The tags of modify, add, delete and rename, each with that of its response. */
const WRITES = new Map([
  [0x66, 0x67],
  [0x68, 0x69],
  [0x4a, 0x6b],
  [0x6c, 0x6d],
]);
const SCOPES = ["base", "one_level", "subtree"] as const;
const [SIMPLE, EXTENDED_NAME, CONTROLS] = [0x80, 0x80, 0xa0];
const MAX_CONTROLS = 32;
const MAX_ATTRIBUTES = 10_000;

/** Throws a `BerError` if the message is not a request. */
export function* decodeRequest(message: Buffer): Work<LdapRequest> {
  const reader = new BerReader(message).enter();
  const id = reader.integer();
  if (id < 1 || id > MAX_INT) throw new BerError("a message ID is out of range");
  const tag = reader.nextTag ?? 0;
  const operation = reader.fork();
  const encoded = reader.whole();
  const controls = reader.nextTag === CONTROLS ? decodeControls(reader.enter(CONTROLS)) : [];
  if (tag === ABANDON)
    return { id, encoded, controls, responseTag: 0, kind: "abandon", abandonedId: operation.integer(tag) };

  const fields = operation.enter(tag);
  switch (tag) {
    case SEARCH:
      return yield* decodeSearch(fields, id, encoded, controls);
    case BIND: {
      const [version, name] = [fields.integer(), nameIn(fields)];
      const password = fields.nextTag === SIMPLE ? fields.bytes(SIMPLE) : void fields.whole();
      return { id, encoded, controls, responseTag: BIND_DONE, kind: "bind", version, name, password };
    }
    case COMPARE: {
      const [dn, assertion] = [nameIn(fields), fields.enter()];
      const [attribute, value] = [nameIn(assertion), assertion.bytes()];
      return { id, encoded, controls, responseTag: COMPARE_DONE, kind: "compare", dn, attribute, value };
    }
    case EXTENDED:
      return { id, encoded, controls, responseTag: EXTENDED_DONE, kind: "extended", oid: fields.text(EXTENDED_NAME) };
    case UNBIND:
      return { id, encoded, controls, responseTag: 0, kind: "unbind" };
    default: {
      const responseTag = WRITES.get(tag);
      if (responseTag === undefined) throw new BerError(`tag 0x${tag.toString(16)} is not that of a request`);
      return { id, encoded, controls, responseTag, kind: "write" };
    }
  }
}

function* decodeSearch(fields: BerReader, id: number, encoded: Buffer, controls: Control[]): Work<SearchOperation> {
  const base = nameIn(fields);
  const scope = SCOPES[fields.integer(ENUMERATED)];
  const followsAliases = fields.integer(ENUMERATED) !== 0;
  const [sizeLimit, timeLimitSeconds] = [fields.integer(), fields.integer()];
  if (sizeLimit < 0 || timeLimitSeconds < 0) throw new BerError("a limit is negative");
  const typesOnly = fields.integer(BOOLEAN) !== 0;
  const filter = yield* decodeFilter(fields);
  const attributes: string[] = [];
  for (const list = fields.enter(); list.nextTag !== undefined; )
    if (attributes.push(nameIn(list)) > MAX_ATTRIBUTES)
      throw new BerError(`a search names over ${MAX_ATTRIBUTES} attributes`);
  return {
    id,
    encoded,
    controls,
    responseTag: SEARCH_DONE,
    kind: "search",
    base,
    scope,
    followsAliases,
    sizeLimit,
    timeLimitSeconds,
    typesOnly,
    filter,
    attributes,
  };
}

function decodeControls(list: BerReader): Control[] {
  const controls: Control[] = [];
  while (list.nextTag !== undefined) {
    const fields = list.fork().enter();
    const [oid, isCritical, value] = [fields.text(), fields.booleanOr(false), fields.optionalBytes()];
    if (controls.push({ oid, isCritical, value, encoded: list.whole() }) > MAX_CONTROLS)
      throw new BerError(`a request has over ${MAX_CONTROLS} controls`);
  }
  return controls;
}

/** Bytes that are not UTF-8 become a text that is no DN and no attribute, which leaves the answer to the directory. */
function nameIn(fields: BerReader): string {
  const name = fields.textOrBytes();
  return typeof name === "string" ? name : "\0";
}
