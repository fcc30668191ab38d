import { type AttributeValue, textOf } from "../../attribute-value.js";
import type { Rdn } from "../../dn/dn-parser.js";
import type { FilterItem, SubstringsNode } from "../../filter/filter-parser.js";
import type { MatchingRule } from "../../matching-rule.js";
import type { Schema } from "../schema.js";
import { distinguishedNameMatch, fromText, OPTIONAL_UID, uniqueMemberMatch } from "../standard-rules.js";
import type { ClassHierarchy } from "./class-hierarchy.js";
import type { DeclaredType } from "./declared-types.js";
import { DISPUTED_SPELLING, type DnIdentity, rdnsOrNone } from "./dn-identity.js";
import type { FilterRules, ValueItem } from "./exact-filter.js";
import { boundsOf, type TestKind } from "./rule-bounds.js";
import type { RuleBounds } from "./text-rules.js";

/** 389 knows the bitwise rules only by OID. */
const BITWISE_RULES = ["1.2.840.113556.1.4.803", "1.2.840.113556.1.4.804"];
/** 389 hides the entries of these classes from every search whose filter does not name the class. */
const HIDDEN_CLASSES = ["ldapsubentry", "nstombstone"];
/** An item is checked without a pause. */
export const MAX_PIECES = 64;
const CONTROL = /\p{Cc}/u;

/** Decides which filter items can be evaluated without the directory, and by which rules. */
export class ItemRules implements FilterRules {
  readonly mayMisjudgeOr = true;
  readonly alwaysPresent: ReadonlySet<string> = new Set();
  private readonly subtypes = new Map<string, DeclaredType[]>();
  private readonly dnBounds: ReadonlyMap<MatchingRule, RuleBounds>;

  constructor(
    /** By canonical name. */
    private readonly declared: ReadonlyMap<string, DeclaredType>,
    private readonly loose: Schema,
    private readonly classes: ClassHierarchy,
    identity: DnIdentity,
  ) {
    for (const type of declared.values()) {
      for (const name of type.supertypes) {
        const subtypes = this.subtypes.get(name) ?? [];
        subtypes.push(type);
        this.subtypes.set(name, subtypes);
      }
    }
    // Servers differ on the optional UID of a unique member, so the strict rule does not read a value that has one.
    const normalize = (value: AttributeValue): string | undefined =>
      fromText(value, (text) => (OPTIONAL_UID.test(text) ? undefined : identity.of(text)));
    const rules = [distinguishedNameMatch, uniqueMemberMatch];
    this.dnBounds = new Map(rules.map((loose) => [loose, { loose, strict: { ...loose, normalize } }]));
  }

  typeOf(attribute: string | undefined): DeclaredType | undefined {
    if (attribute === undefined) return undefined;
    const type = this.declared.get(this.loose.describe(attribute).type.name);
    return type?.rules !== undefined && type.spellings.includes(attribute.toLowerCase()) ? type : undefined;
  }

  boundsFor(item: ValueItem, type: DeclaredType): RuleBounds | undefined {
    const kind = testKindOf(item);
    const bounds = kind && this.boundsOf(type, kind);
    if (kind === undefined || bounds === undefined) return undefined;
    // slapd compares the values of a subtype by the subtype's own rule.
    if (this.subtypes.get(type.name)?.some((subtype) => this.boundsOf(subtype, kind) !== bounds)) return undefined;
    const isValid =
      item.kind === "substrings" ? hasValidPieces(item, type, bounds) : this.isValid(item.value, type, bounds);
    return isValid ? bounds : undefined;
  }

  private boundsOf({ name, rules }: DeclaredType, kind: TestKind): RuleBounds | undefined {
    const rule = rules?.equality;
    if (rule === undefined || !rules?.syntax?.rules.includes(rule)) return undefined;
    if ((kind === "ordering" || kind === "substrings") && rules[kind] !== rule) return undefined;
    if (kind !== "equality") return boundsOf(rule)[kind];
    return name === "objectclass" ? this.classes.bounds : (this.dnBounds.get(rule) ?? boundsOf(rule).equality);
  }

  private isValid(value: AttributeValue, type: DeclaredType, { loose, strict }: RuleBounds): boolean {
    if (loose.syntax === "octets") return value.length > 0;
    const form = strict.normalize(value, this.loose);
    if (form === undefined || loose.normalize(value, this.loose) === undefined || !fits(value, type)) return false;
    if (type.name === "objectclass") return !HIDDEN_CLASSES.includes(form);
    if (loose.syntax !== "dn") return true;
    const dn = textOf(value) ?? "";
    return !DISPUTED_SPELLING.test(dn) && (rdnsOrNone(dn)?.every((rdn) => this.isValidRdn(rdn)) ?? false);
  }

  /** For slapd a DN is invalid if a type is unknown or repeated within an RDN, or if a value does not fit its type. */
  private isValidRdn(rdn: Rdn): boolean {
    const seen = new Set<DeclaredType>();
    return rdn.every(({ type: attribute, value }) => {
      const type = this.typeOf(attribute);
      const bounds = type && this.boundsOf(type, "equality");
      if (type === undefined || bounds === undefined || bounds.loose.syntax === "dn" || seen.has(type)) return false;
      seen.add(type);
      return this.isValid(value, type, bounds);
    });
  }
}

export function testKindOf(item: FilterItem): TestKind | undefined {
  switch (item.kind) {
    case "equal":
      return "equality";
    case "greaterOrEqual":
    case "lessOrEqual":
      return "ordering";
    case "substrings":
      return "substrings";
    case "extensible":
      return !item.dnAttributes && BITWISE_RULES.includes(item.rule ?? "") ? "bitwise" : undefined;
    default:
      return undefined;
  }
}

function hasValidPieces({ initial, any, final }: SubstringsNode, type: DeclaredType, bounds: RuleBounds): boolean {
  if (any.length > MAX_PIECES) return false;
  const reads = ({ substrings }: MatchingRule, piece: Buffer): boolean => Boolean(substrings?.piece(piece, "any"));
  return [initial, ...any, final].every(
    (piece) => piece === undefined || (fits(piece, type) && reads(bounds.loose, piece) && reads(bounds.strict, piece)),
  );
}

/** Control characters are ruled out because 389 ends a value at a NUL, and servers differ on which are spaces. */
function fits(value: AttributeValue, { rules }: DeclaredType): boolean {
  const text = textOf(value);
  if (text === undefined || text.trim() === "" || CONTROL.test(text)) return false;
  return rules?.patterns.every((pattern) => pattern.test(text)) ?? false;
}
