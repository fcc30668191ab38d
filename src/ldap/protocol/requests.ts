// The requests of RFC 4511 that a reader needs, as BER.
import type { FilterItem, FilterNode } from "../filter/filter-parser.js";
import { runToCompletion, type Work, YieldCounter } from "../work.js";
import { boolean, ENUMERATED, element, integer, octets, SEQUENCE } from "./ber.js";

export interface SearchRequest {
  base: string;
  scope: "base" | "one_level" | "subtree";
  filter: FilterNode;
  attributes: readonly string[];
  /** 0: none. */
  sizeLimit: number;
  /** Send `MANAGE_DSA_IT` with it. */
  manageDsaIt?: boolean;
  /** Send `SUBENTRIES` with it. */
  subentries?: boolean;
}

export const MAX_INT: number = 2 ** 31 - 1;
export const START_TLS_OID = "1.3.6.1.4.1.1466.20037";
export const WHO_AM_I_OID = "1.3.6.1.4.1.4203.1.11.3";
export const PASSWORD_MODIFY_OID = "1.3.6.1.4.1.4203.1.11.1";
export const MANAGE_DSA_IT_OID = "2.16.840.1.113730.3.4.2";
export const PAGED_RESULTS = "1.2.840.113556.1.4.319";
export const START_TLS: Buffer = element(0x77, [octets(START_TLS_OID, 0x80)]);
/** RFC 4532. */
export const WHO_AM_I: Buffer = element(0x77, [octets(WHO_AM_I_OID, 0x80)]);
export const UNBIND: Buffer = element(0x42, []);
/** The control of RFC 3296, with which a server returns referral objects as ordinary entries. It is not critical. */
export const MANAGE_DSA_IT: Buffer = element(SEQUENCE, [octets(MANAGE_DSA_IT_OID)]);
/** The control of RFC 3672, with which a server returns subentries instead of ordinary entries. It is not critical. */
export const SUBENTRIES: Buffer = element(SEQUENCE, [octets("1.3.6.1.4.1.4203.1.10.1"), octets(boolean(true))]);

const VERSION = 3;
const SCOPES = { base: 0, one_level: 1, subtree: 2 };
const NEVER_DEREFERENCE = 0;
const COMPARISON_TAGS = { equal: 0xa3, greaterOrEqual: 0xa5, lessOrEqual: 0xa6, approximate: 0xa8 };
/** Not every server knows the "(&)" and "(|)" of RFC 4526. */
const ANY_ENTRY: FilterNode = { kind: "present", attribute: "objectClass" };
const NO_ENTRY: FilterNode = { kind: "not", filter: ANY_ENTRY };

export function envelope(id: number, operation: Buffer, control?: Buffer): Buffer {
  return element(SEQUENCE, [integer(id), operation, ...(control ? [element(0xa0, [control])] : [])]);
}

export function control(oid: string, isCritical: boolean, fields: readonly Buffer[]): Buffer {
  return element(SEQUENCE, [octets(oid), ...(isCritical ? [boolean(true)] : []), octets(element(SEQUENCE, fields))]);
}

export function bind(dn: string, password: Buffer): Buffer {
  return element(0x60, [integer(VERSION), octets(dn), octets(password, 0x80)]);
}

/** Binds as whoever TLS or the Unix socket has shown us to be. The empty credentials ask for no other identity. */
export function externalBind(): Buffer {
  return element(0x60, [integer(VERSION), octets(""), element(0xa3, [octets("EXTERNAL"), octets("")])]);
}

export function abandon(id: number): Buffer {
  return integer(id, 0x50);
}

export function* search({ base, scope, filter, attributes, sizeLimit }: SearchRequest): Work<Buffer> {
  const noTimeLimit = integer(0);
  const typesOnly = boolean(false);
  const names = attributes.map((name) => octets(name));
  return element(0x63, [
    octets(base),
    integer(SCOPES[scope], ENUMERATED),
    integer(NEVER_DEREFERENCE, ENUMERATED),
    integer(Math.min(sizeLimit, MAX_INT)),
    noTimeLimit,
    typesOnly,
    yield* encodeFilter(filter),
    element(SEQUENCE, names),
  ]);
}

export function searchAll(base: string, scope: SearchRequest["scope"], attributes: readonly string[]): Buffer {
  return runToCompletion(search({ base, scope, filter: ANY_ENTRY, attributes, sizeLimit: 0 }));
}

export function* encodeFilter(node: FilterNode, counter: YieldCounter = new YieldCounter()): Work<Buffer> {
  if (node.kind === "not") return yield* enclosed(0xa2, [yield* encodeFilter(node.filter, counter)], counter);
  if ("attribute" in node) return yield* encodeItem(node, counter);
  if (node.filters.length === 0) return yield* encodeFilter(node.kind === "and" ? ANY_ENTRY : NO_ENTRY, counter);
  const parts = yield* joined(node.filters, (part) => encodeFilter(part, counter), counter);
  return yield* enclosed(node.kind === "and" ? 0xa0 : 0xa1, parts, counter);
}

/** Each level of a deep filter copies all that lies within it, so each may pause. */
function* enclosed(tag: number, parts: readonly Buffer[], counter: YieldCounter): Work<Buffer> {
  const encoded = element(tag, parts);
  if (counter.shouldYieldAfter(encoded.length)) yield;
  return encoded;
}

/** Concatenates the encoded parts in runs, because keeping a Buffer for each would take a hundred times the memory. */
function* joined<Part>(
  parts: readonly Part[],
  encode: (part: Part) => Work<Buffer> | Buffer,
  counter: YieldCounter,
): Work<Buffer[]> {
  const runs: Buffer[] = [];
  const run: Buffer[] = [];
  for (const part of parts) {
    const encoded = encode(part);
    run.push(Buffer.isBuffer(encoded) ? encoded : yield* encoded);
    if (!counter.shouldYieldAfter()) continue;
    runs.push(Buffer.concat(run.splice(0)));
    yield;
  }
  return runs.concat(run);
}

function* encodeItem(node: FilterItem, counter: YieldCounter): Work<Buffer> {
  switch (node.kind) {
    case "present":
      return octets(node.attribute, 0x87);
    case "substrings": {
      const any = yield* joined(node.any, (piece) => octets(piece, 0x81), counter);
      const pieces = [...optional(node.initial, 0x80), ...any, ...optional(node.final, 0x82)];
      return element(0xa4, [octets(node.attribute), element(SEQUENCE, pieces)]);
    }
    case "extensible":
      return element(0xa9, [
        ...optional(node.rule, 0x81),
        ...optional(node.attribute, 0x82),
        octets(node.value, 0x83),
        ...(node.dnAttributes ? [boolean(true, 0x84)] : []),
      ]);
    default:
      return element(COMPARISON_TAGS[node.kind], [octets(node.attribute), octets(node.value)]);
  }
}

function optional(value: string | Buffer | undefined, tag: number): Buffer[] {
  return value === undefined ? [] : [octets(value, tag)];
}
