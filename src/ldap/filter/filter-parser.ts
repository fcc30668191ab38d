// RFC 4515 text to a tree that mirrors the Filter type of RFC 4511. It knows no schema.
import { isAttributeDescription } from "../attribute-description.js";
import { LdapError } from "../ldap-error.js";
import { errorAt, exceedsBytes, Scanner } from "../scanner.js";
import { runToCompletion, type Work, YieldCounter } from "../work.js";

export const MAX_FILTER_BYTES: number = 2 ** 20;
export const MAX_FILTER_DEPTH = 64;

export type FilterNode =
  | { readonly kind: "and" | "or"; readonly filters: readonly FilterNode[] }
  | { readonly kind: "not"; readonly filter: FilterNode }
  | FilterItem;

/** A part of a filter that tests an attribute. */
export type FilterItem =
  { readonly kind: "present"; readonly attribute: string } | ComparisonNode | SubstringsNode | ExtensibleNode;

export interface ComparisonNode {
  readonly kind: "equal" | "approximate" | "greaterOrEqual" | "lessOrEqual";
  readonly attribute: string;
  readonly value: Buffer;
}

/** It has at least one piece, and none is empty. */
export interface SubstringsNode extends Substrings {
  readonly kind: "substrings";
  readonly attribute: string;
}

export interface Substrings {
  readonly initial: Buffer | undefined;
  readonly any: readonly Buffer[];
  readonly final: Buffer | undefined;
}

/** It has an attribute, a rule, or both. */
export interface ExtensibleNode {
  readonly kind: "extensible";
  readonly attribute: string | undefined;
  readonly rule: string | undefined;
  /** Whether the values in the entry's DN count too. */
  readonly dnAttributes: boolean;
  readonly value: Buffer;
}

export const EVERY_ENTRY: FilterNode = { kind: "and", filters: [] };

const ATTRIBUTE = /[\w.;-]+/y;
const DN_FLAG = /:dn(?=:)/iy;
const RULE = /:[\w.-]+/y;
const LITERAL_RUN = /[^()*\\{\0]+/y;
const HEX_PAIR = /[\da-f]{2}/iy;
const PLACEHOLDER = /\{\d{1,9}\}/y;
const COMPARISONS = [
  ["~=", "approximate"],
  [">=", "greaterOrEqual"],
  ["<=", "lessOrEqual"],
] as const;

/**
 * The outer parentheses may be left out, and the empty filter is "(&)", which every entry matches. If there are
 * `args`, "{0}" in a value stands for the bytes of the first, which are never read as filter syntax.
 */
export function* readFilter(text: string, args: readonly string[]): Work<FilterNode> {
  if (exceedsBytes(text, MAX_FILTER_BYTES)) throw tooLong("the filter");
  if (!text.isWellFormed()) throw new LdapError("the filter is not valid UTF-8");
  return text === "" ? EVERY_ENTRY : yield* new FilterParser(text, args).parse();
}

/** `readFilter`, in one step. */
export function parseFilter(text: string, args: readonly string[] = []): FilterNode {
  return runToCompletion(readFilter(text, args));
}

/** Whether every item passes the test. */
export function* everyItem(tree: FilterNode, test: (item: FilterItem) => boolean): Work<boolean> {
  const counter = new YieldCounter();
  const lists: (readonly FilterNode[])[] = [[tree]];
  for (const list of lists) {
    for (const node of list) {
      if (!("attribute" in node)) lists.push(node.kind === "not" ? [node.filter] : node.filters);
      else if (!test(node)) return false;
      if (counter.shouldYieldAfter()) yield;
    }
  }
  return true;
}

/** Sorts the pieces that lie between asterisks by their position, leaving out empty ones. */
export function toSubstrings(pieces: readonly Buffer[]): Substrings {
  const unlessEmpty = (piece: Buffer | undefined): Buffer | undefined => (piece?.length ? piece : undefined);
  return {
    initial: unlessEmpty(pieces[0]),
    any: pieces.slice(1, -1).filter((piece) => piece.length > 0),
    final: unlessEmpty(pieces.at(-1)),
  };
}

function tooLong(what: string): LdapError {
  return new LdapError(`${what} is longer than the limit of 1 MiB (${MAX_FILTER_BYTES} bytes)`);
}

class FilterParser {
  readonly #scanner: Scanner;
  readonly #args: readonly string[];
  readonly #counter = new YieldCounter();
  /** The size of the text with the arguments met so far in place. */
  #expandedBytes: number;
  /** A buffer for the value being read. It always holds at least `#expandedBytes` bytes, so any value fits. */
  #value: Buffer;

  constructor(text: string, args: readonly string[]) {
    this.#scanner = new Scanner(text);
    this.#args = args;
    this.#expandedBytes = Buffer.byteLength(text);
    this.#value = Buffer.allocUnsafe(this.#expandedBytes);
  }

  *parse(): Work<FilterNode> {
    const scanner = this.#scanner;
    scanner.skipWhiteSpace();
    const node = yield* scanner.peek() === "(" ? this.#readFilter(1) : this.#readContents(1);
    if (!scanner.atEnd()) throw errorAt(scanner.index, "expected the end of the filter");
    return node;
  }

  *#readFilter(depth: number): Work<FilterNode> {
    if (depth > MAX_FILTER_DEPTH) {
      throw new LdapError(`the filter is nested deeper than the limit of ${MAX_FILTER_DEPTH} levels`);
    }
    const scanner = this.#scanner;
    scanner.expect("(");
    scanner.skipWhiteSpace();
    const node = yield* this.#readContents(depth);
    scanner.expect(")");
    scanner.skipWhiteSpace();
    return node;
  }

  *#readContents(depth: number): Work<FilterNode> {
    const scanner = this.#scanner;
    if (scanner.accept("&")) return { kind: "and", filters: yield* this.#readList(depth + 1) };
    if (scanner.accept("|")) return { kind: "or", filters: yield* this.#readList(depth + 1) };
    if (!scanner.accept("!")) return yield* this.#readItem();
    scanner.skipWhiteSpace();
    return { kind: "not", filter: yield* this.#readFilter(depth + 1) };
  }

  *#readList(depth: number): Work<FilterNode[]> {
    const filters: FilterNode[] = [];
    this.#scanner.skipWhiteSpace();
    while (this.#scanner.peek() === "(") {
      filters.push(yield* this.#readFilter(depth));
      if (this.#counter.shouldYieldAfter()) yield;
    }
    return filters;
  }

  *#readItem(): Work<FilterNode> {
    const scanner = this.#scanner;
    if (scanner.peek() === ":") return this.#readExtensible(undefined);
    const start = scanner.index;
    const attribute = scanner.take(ATTRIBUTE);
    if (!isAttributeDescription(attribute)) throw errorAt(start, "expected an attribute name");

    if (scanner.accept("=")) return yield* this.#readEqualOrSubstrings(attribute);
    if (scanner.peek() === ":") return this.#readExtensible(attribute);
    for (const [operator, kind] of COMPARISONS) {
      if (scanner.accept(operator)) return { kind, attribute, value: this.#readWholeValue() };
    }
    throw errorAt(scanner.index, "expected '=', '~=', '>=', '<=' or ':='");
  }

  *#readEqualOrSubstrings(attribute: string): Work<FilterNode> {
    const scanner = this.#scanner;
    const value = this.#readValue();
    if (scanner.peek() !== "*") return { kind: "equal", attribute, value };
    const pieces = [value];
    while (scanner.accept("*")) {
      if (scanner.peek() === "*") throw errorAt(scanner.index, "two asterisks in a row");
      pieces.push(this.#readValue());
      if (this.#counter.shouldYieldAfter()) yield;
    }
    if (pieces.every((piece) => piece.length === 0)) return { kind: "present", attribute };
    return { kind: "substrings", attribute, ...toSubstrings(pieces) };
  }

  #readExtensible(attribute: string | undefined): ExtensibleNode {
    const scanner = this.#scanner;
    const dnAttributes = scanner.take(DN_FLAG) !== "";
    const start = scanner.index;
    const rule = scanner.take(RULE).slice(1) || undefined;
    if (rule === undefined ? attribute === undefined : !isAttributeDescription(rule)) {
      throw errorAt(start + 1, "expected a matching rule's name or OID");
    }
    scanner.expect(":=");
    return { kind: "extensible", attribute, rule, dnAttributes, value: this.#readWholeValue() };
  }

  #readWholeValue(): Buffer {
    const value = this.#readValue();
    if (this.#scanner.peek() === "*") throw errorAt(this.#scanner.index, "write \\2a for the '*'");
    return value;
  }

  /** Reads up to the next "*" or ")", or the end. */
  #readValue(): Buffer {
    const scanner = this.#scanner;
    let length = 0;
    for (;;) {
      length += this.#value.write(scanner.take(LITERAL_RUN), length);
      switch (scanner.peek()) {
        case "\\":
          this.#value[length++] = this.#readEscape();
          break;
        case "{": {
          const text = this.#readBrace();
          length += this.#value.write(text, length);
          break;
        }
        case "(":
          throw errorAt(scanner.index, "expected ')', or \\28 for the '('");
        case "\0":
          throw errorAt(scanner.index, "write \\00 for the NUL");
        default:
          return Buffer.from(this.#value.subarray(0, length));
      }
    }
  }

  #readEscape(): number {
    const scanner = this.#scanner;
    const start = scanner.index;
    scanner.expect("\\");
    const hex = scanner.take(HEX_PAIR);
    if (hex === "") throw errorAt(start, "expected two hex digits after the '\\' (a backslash is \\5c)");
    return Number.parseInt(hex, 16);
  }

  /** Returns the argument that a placeholder stands for; if there are no arguments, the brace itself. */
  #readBrace(): string {
    const scanner = this.#scanner;
    if (this.#args.length === 0) {
      scanner.expect("{");
      return "{";
    }
    const start = scanner.index;
    const placeholder = scanner.take(PLACEHOLDER);
    if (placeholder === "") throw errorAt(start, "expected a placeholder such as {0}, or \\7b for the '{'");
    const argument = this.#args[Number(placeholder.slice(1, -1))];
    if (argument === undefined) throw errorAt(start, `no argument for ${placeholder}`);
    this.#reserve(Buffer.byteLength(argument) - placeholder.length);
    if (!argument.isWellFormed()) throw new LdapError(`the argument for ${placeholder} is not valid UTF-8`);
    return argument;
  }

  #reserve(moreBytes: number): void {
    this.#expandedBytes += moreBytes;
    if (this.#expandedBytes > MAX_FILTER_BYTES) throw tooLong("the filter with its arguments");
    if (this.#expandedBytes > this.#value.length) this.#value = Buffer.concat([this.#value], 2 * this.#expandedBytes);
  }
}
