import type { AttributeValue } from "./attribute-value.js";

/** The kind of value that a rule understands. */
export type Syntax = "string" | "integer" | "boolean" | "time" | "dn" | "octets";

/** How the values of an attribute compare. One rule covers equality, ordering and substrings. */
export interface MatchingRule {
  readonly name: string;
  readonly syntax: Syntax;
  /**
   * Returns the value's form: a string that two values share exactly if they are equal. Undefined if the value does not
   * fit the syntax.
   */
  normalize(value: AttributeValue, rules: RuleLookup): string | undefined;
  /** Other forms under which a stored value is found, such as an object class's superclasses. */
  implies?(form: string): readonly string[];
  /** Orders two forms. Missing if the values have no order. */
  readonly compare?: (a: string, b: string) => number;
  /** Missing if the values have no substrings. */
  readonly substrings?: SubstringRule;
}

/** What normalizing a DN needs of a schema. A rule gets it too, because a value can be a DN. */
export interface RuleLookup {
  /** Matches DNs whose key is their own text in lower case. */
  readonly plainDn: RegExp;
  describe(attribute: string): { readonly type: ComparableType };
}

export interface ComparableType {
  /** The first of its names, in lower case. It identifies the type. */
  readonly name: string;
  readonly rule: MatchingRule;
  /** The rule for its values in a DN, if that is not `rule`. */
  readonly rdnRule?: MatchingRule;
}

export type SubstringPosition = "initial" | "any" | "final";

export interface SubstringRule {
  /** Turns a value's form into the text to search. */
  searchable(form: string): string;
  /** Turns a piece of a filter into the text to look for. Undefined if it does not fit the syntax. */
  piece(value: AttributeValue, position: SubstringPosition): string | undefined;
}
