import type { MatchingRule } from "../../matching-rule.js";
import { findRule, type NamedRule } from "../rule-names.js";
import type { Definition } from "./definition-parser.js";
import { ASCII, findSyntax, type LdapSyntax } from "./syntaxes.js";

/** How the directory says that it compares the values of one attribute type. */
export interface TypeRules {
  readonly syntax: LdapSyntax | undefined;
  /** Whether it names an equality rule, even one that we lack. */
  readonly namesEquality: boolean;
  readonly equality: MatchingRule | undefined;
  readonly ordering: MatchingRule | undefined;
  readonly substrings: MatchingRule | undefined;
  /** What the text of an assertion must match. */
  readonly patterns: readonly RegExp[];
}

/**
 * `lineage` is a type followed by its supertypes, from which it inherits what it does not state. A rule that none of
 * them names stays undefined, although some servers derive one from the syntax.
 */
export function rulesOf(lineage: readonly Definition[]): TypeRules {
  const field = (keyword: string): string =>
    lineage.find(({ fields }) => fields.has(keyword))?.fields.get(keyword)?.[0] ?? "";
  const rule = (keyword: string, test: NamedRule["test"]): MatchingRule | undefined => {
    const named = findRule(field(keyword));
    return named?.test === test ? named.rule : undefined;
  };
  const syntax = findSyntax(field("syntax"));
  const isAscii = ["equality", "substr"].some((keyword) => findRule(field(keyword))?.name.includes("IA5"));
  return {
    syntax,
    namesEquality: field("equality") !== "",
    equality: rule("equality", "equal"),
    ordering: rule("ordering", "less"),
    substrings: rule("substr", "substrings"),
    patterns: [...(syntax?.pattern ? [syntax.pattern] : []), ...(isAscii ? [ASCII] : [])],
  };
}
