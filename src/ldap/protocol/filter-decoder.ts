// The Filter of RFC 4511, section 4.5.1, from BER. `encodeFilter` in requests.ts is the other direction.

import type { ComparisonNode, FilterNode } from "../filter/filter-parser.js";
import { MAX_FILTER_DEPTH, toSubstrings } from "../filter/filter-parser.js";
import type { Work } from "../work.js";
import { YieldCounter } from "../work.js";
import { BerError, type BerReader } from "./ber.js";

const [AND, OR, NOT, SUBSTRINGS, PRESENT, EXTENSIBLE] = [0xa0, 0xa1, 0xa2, 0xa4, 0x87, 0xa9];
const COMPARISONS = new Map<number, ComparisonNode["kind"]>([
  [0xa3, "equal"],
  [0xa5, "greaterOrEqual"],
  [0xa6, "lessOrEqual"],
  [0xa8, "approximate"],
]);
const [INITIAL, ANY, FINAL] = [0x80, 0x81, 0x82];
const [RULE, TYPE, VALUE, DN_ATTRIBUTES] = [0x81, 0x82, 0x83, 0x84];

/** Reads the next element as a filter. Its values are views of the reader's bytes. Throws a `BerError`. */
export function* decodeFilter(
  reader: BerReader,
  depth = 1,
  counter: YieldCounter = new YieldCounter(),
): Work<FilterNode> {
  if (depth > MAX_FILTER_DEPTH) throw new BerError(`a filter is nested more than ${MAX_FILTER_DEPTH} deep`);
  if (counter.shouldYieldAfter()) yield;
  const tag = reader.nextTag ?? 0;
  if (tag === PRESENT) return { kind: "present", attribute: reader.text(tag) };
  const fields = reader.enter(tag);
  if (tag === NOT) return { kind: "not", filter: yield* decodeFilter(fields, depth + 1, counter) };
  if (tag === SUBSTRINGS) return yield* decodeSubstrings(fields, counter);
  if (tag === EXTENSIBLE) return decodeExtensible(fields);
  if (tag === AND || tag === OR) {
    const filters: FilterNode[] = [];
    while (fields.nextTag !== undefined) filters.push(yield* decodeFilter(fields, depth + 1, counter));
    return { kind: tag === AND ? "and" : "or", filters };
  }
  const kind = COMPARISONS.get(tag);
  if (kind === undefined) throw new BerError(`tag 0x${tag.toString(16)} stands where a filter belongs`);
  return { kind, attribute: fields.text(), value: fields.bytes() };
}

function* decodeSubstrings(fields: BerReader, counter: YieldCounter): Work<FilterNode> {
  const attribute = fields.text();
  const pieces = fields.enter();
  const all = [pieces.nextTag === INITIAL ? pieces.bytes(INITIAL) : Buffer.alloc(0)];
  while (pieces.nextTag === ANY) {
    all.push(pieces.bytes(ANY));
    if (counter.shouldYieldAfter()) yield;
  }
  all.push(pieces.nextTag === FINAL ? pieces.bytes(FINAL) : Buffer.alloc(0));
  if (pieces.nextTag !== undefined) throw new BerError("the pieces of a substring filter are out of order");
  if (all.every(({ length }) => length === 0)) throw new BerError("a substring filter has no piece");
  return { kind: "substrings", attribute, ...toSubstrings(all) };
}

function decodeExtensible(fields: BerReader): FilterNode {
  const rule = fields.nextTag === RULE ? fields.text(RULE) : undefined;
  const attribute = fields.nextTag === TYPE ? fields.text(TYPE) : undefined;
  if (rule === undefined && attribute === undefined)
    throw new BerError("an extensible match has neither a rule nor an attribute");
  const value = fields.bytes(VALUE);
  const dnAttributes = fields.nextTag === DN_ATTRIBUTES && fields.integer(DN_ATTRIBUTES) !== 0;
  return { kind: "extensible", attribute, rule, dnAttributes, value };
}
