import { keyOrNone } from "../../dn/dn.js";
import { parseDn, type Rdn } from "../../dn/dn-parser.js";
import { MAX_PLAIN_DN_LENGTH, plainDnPattern } from "../../dn/plain-dn.js";
import { LdapError } from "../../ldap-error.js";
import type { ComparableType, MatchingRule, RuleLookup } from "../../matching-rule.js";
import type { Schema } from "../schema.js";
import { caseExactMatch, caseIgnoreMatch, octetStringMatch } from "../standard-rules.js";
import { CASE_STRING, UNICODE_STRING } from "./active-directory/text-rules.js";
import type { DeclaredType } from "./declared-types.js";
import { CASE_EXACT, CASE_IGNORE } from "./text-rules.js";

/** Spellings that servers read differently, or that only some accept. */
export const DISPUTED_SPELLING: RegExp = new RegExp(
  [
    // 389 never ignores an escaped space.
    /\\(?:20| )/,
    // Control characters, some of which count as spaces for some servers.
    /\p{Cc}|\\[01][\da-f]/u,
    // Quoted and BER values.
    /=\s*["#]/,
    /(?:^|[,;+])\s*oid\./,
    // 389 takes a value with an equals sign for a DN within the DN, and normalizes its spellings differently.
    /\\3d|=(?:[^=,;+\\]|\\[^=])*\\?=/,
  ]
    .map(({ source }) => source)
    .join("|"),
  "iu",
);

/** Samba refuses a semicolon, a multi-valued RDN and a space before "=". Windows may keep a space that ends a value. */
const DISPUTED_IN_ACTIVE_DIRECTORY = /[;+]|\s[=,]|=\s|^\s|\s$/;

/** Says what is certain about a DN, given that servers normalize DNs in different ways. */
export class DnIdentity {
  private readonly strict: RuleLookup;
  private readonly plainReliableDn: RegExp;

  constructor(
    /** By canonical name. */
    private readonly declared: ReadonlyMap<string, DeclaredType>,
    private readonly loose: Schema,
    private readonly configured: Schema,
    private readonly isActiveDirectory: boolean,
  ) {
    this.strict = {
      plainDn: plainDnPattern((name) => this.ruleOf(name) === caseIgnoreMatch),
      describe: (attribute) => ({ type: this.strictType(attribute) }),
    };
    this.plainReliableDn = plainDnPattern((name) => this.keyFoldsEnough(name) && loose.plainDn.test(`${name}=a`));
  }

  /** Undefined if the text is not a DN. */
  of(dn: string): string | undefined {
    if (dn.length <= MAX_PLAIN_DN_LENGTH && this.strict.plainDn.test(dn)) return dn.toLowerCase();
    const key = keyOrNone(dn, this.strict);
    // No key begins with "=", so a DN in a disputed spelling is the same only as itself.
    return key !== undefined && this.isDisputed(dn) ? `=${dn}` : key;
  }

  isDisputed(dn: string): boolean {
    return DISPUTED_SPELLING.test(dn) || (this.isActiveDirectory && DISPUTED_IN_ACTIVE_DIRECTORY.test(dn));
  }

  hasReliableKey(dn: string): boolean {
    if (dn.length <= MAX_PLAIN_DN_LENGTH && this.plainReliableDn.test(dn)) return true;
    if (!rdnsOrNone(dn)?.every((rdn) => rdn.every(({ type }) => this.keyFoldsEnough(type)))) return false;
    const key = keyOrNone(dn, this.configured);
    return key !== undefined && !this.isDisputed(dn) && key === keyOrNone(dn, this.loose);
  }

  /** The type keeps its spelling, because 389 does not resolve a second name or an OID in a DN. */
  private strictType(attribute: string): ComparableType {
    const name = attribute.toLowerCase();
    const rule = this.ruleOf(attribute);
    const [ignoring, exact] = this.isActiveDirectory
      ? [UNICODE_STRING.equality, CASE_STRING.equality]
      : [CASE_IGNORE, CASE_EXACT];
    if (rule === caseIgnoreMatch) return { name, rule: ignoring.strict };
    return { name, rule: rule === caseExactMatch ? exact.strict : octetStringMatch };
  }

  /** Whether the key joins all the values of this type that a server may join. */
  private keyFoldsEnough(attribute: string): boolean {
    const { rule, rdnRule = rule } = this.loose.describe(attribute).type;
    // How a DN within a DN compares depends on the types in it.
    if (this.ruleOf(attribute) === undefined || rule.syntax === "dn") return false;
    return rdnRule.name === this.configured.describe(attribute).type.rule.name;
  }

  /** The rule that the directory names, or else the configured one. Undefined if it is not known. */
  private ruleOf(attribute: string): MatchingRule | undefined {
    const { name } = this.loose.describe(attribute).type;
    const declared = this.declared.get(name);
    if (declared === undefined) return this.configured.types.get(name)?.rule;
    return declared.rules?.namesEquality === false ? declared.configured?.rule : declared.rules?.equality;
  }
}

export function rdnsOrNone(dn: string): Rdn[] | undefined {
  try {
    return parseDn(dn);
  } catch (error) {
    if (error instanceof LdapError) return undefined;
    throw error;
  }
}
