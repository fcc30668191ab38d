import type { MatchingRule } from "../../matching-rule.js";
import { findRule, type NamedRule } from "../rule-names.js";
import { distinguishedNameMatch, integerMatch } from "../standard-rules.js";
import { rulesForSyntax } from "./active-directory/syntaxes.js";
import type { Definition } from "./definition-parser.js";
import type { Dialect } from "./dialect.js";
import { ASCII, findSyntax, type LdapSyntax } from "./syntaxes.js";

/** How the directory says that it compares the values of one attribute type. */
export interface TypeRules {
  readonly syntax: LdapSyntax | undefined;
  readonly syntaxOid: string;
  /** Whether it names an equality rule, even one that we lack, or is known to derive one. */
  readonly namesEquality: boolean;
  readonly equality: MatchingRule | undefined;
  readonly ordering: MatchingRule | undefined;
  readonly substrings: MatchingRule | undefined;
  /** What the text of an assertion must match. */
  readonly patterns: readonly RegExp[];
}

/**
 * `lineage` is a type followed by its supertypes, from which it inherits what it does not state. A rule that none of
 * them names stays undefined, unless the server is known to derive it from the syntax.
 */
export function rulesOf(lineage: readonly Definition[], { server }: Dialect): TypeRules {
  const field = (keyword: string): string =>
    lineage.find(({ fields }) => fields.has(keyword))?.fields.get(keyword)?.[0] ?? "";
  const rule = (keyword: string, test: NamedRule["test"]): MatchingRule | undefined => {
    const named = findRule(field(keyword));
    return named?.test === test ? named.rule : undefined;
  };
  const syntax = findSyntax(field("syntax"));
  const isAscii = ["equality", "substr"].some((keyword) => findRule(field(keyword))?.name.includes("IA5"));
  const derived = field("equality") === "" ? derivedEquality(field("syntax"), server) : undefined;
  const equality = derived ?? rule("equality", "equal");
  const ordersIntegers = server === "389" && field("ordering") === "" && equality === integerMatch;
  return {
    syntax,
    syntaxOid: field("syntax"),
    namesEquality: field("equality") !== "" || derived !== undefined,
    equality,
    ordering: ordersIntegers ? integerMatch : rule("ordering", "less"),
    substrings: rule("substr", "substrings"),
    patterns: [...(syntax?.pattern ? [syntax.pattern] : []), ...(isAscii ? [ASCII] : [])],
  };
}

function derivedEquality(syntaxOid: string, server: Dialect["server"]): MatchingRule | undefined {
  if (server === "active_directory") return rulesForSyntax(syntaxOid)?.equality;
  const usual = server === "389" ? findSyntax(syntaxOid)?.rules[0] : undefined;
  return usual === distinguishedNameMatch || usual === integerMatch ? usual : undefined;
}
