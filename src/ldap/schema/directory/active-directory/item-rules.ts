import { type AttributeValue, textOf } from "../../../attribute-value.js";
import type { SubstringsNode } from "../../../filter/filter-parser.js";
import type { MatchingRule } from "../../../matching-rule.js";
import { securityIdentifierMatch } from "../../active-directory-rules.js";
import type { Schema } from "../../schema.js";
import { distinguishedNameMatch, fromText, octetStringMatch } from "../../standard-rules.js";
import type { ClassHierarchy } from "../class-hierarchy.js";
import type { DeclaredType } from "../declared-types.js";
import { type DnIdentity, rdnsOrNone } from "../dn-identity.js";
import type { FilterRules, ValueItem } from "../exact-filter.js";
import { MAX_PIECES, testKindOf } from "../item-rules.js";
import { agreed } from "../rule-bounds.js";
import type { RuleBounds } from "../text-rules.js";
import { withCategoryNames } from "./loose-rules.js";
import { ALWAYS_PRESENT, type SchemaObjects } from "./schema-objects.js";
import { rulesForSyntax } from "./syntaxes.js";
import { FAMILIAR_TEXT } from "./text-rules.js";

const SID = agreed(securityIdentifierMatch);
const SID_TEXT = /^S-1-[1-9]?\d(?:-(?:0|[1-9]\d{0,9})){1,15}$/;
const GUID_BYTES = 16;
const PRINTABLE_ASCII = /^[ -~]*$/;
const POSITIVE = /^[1-9]/;

/** Decides which filter items Samba and Windows evaluate alike, and by which rules. */
export class ActiveDirectoryItemRules implements FilterRules {
  readonly mayMisjudgeOr = false;
  readonly alwaysPresent: ReadonlySet<string> = ALWAYS_PRESENT;
  private readonly dnBounds: RuleBounds;
  private readonly categoryBounds: RuleBounds;

  constructor(
    /** By canonical name. */
    private readonly declared: ReadonlyMap<string, DeclaredType>,
    private readonly loose: Schema,
    private readonly classes: ClassHierarchy,
    private readonly identity: DnIdentity,
    private readonly objects: SchemaObjects,
  ) {
    const strict: MatchingRule = {
      ...distinguishedNameMatch,
      normalize: (value) => fromText(value, (text) => identity.of(text)),
    };
    this.dnBounds = { loose: distinguishedNameMatch, strict };
    this.categoryBounds = {
      loose: withCategoryNames(distinguishedNameMatch, objects),
      strict: withCategoryNames(strict, objects),
    };
  }

  /** Samba does not take an OID for an attribute's name. */
  typeOf(attribute: string | undefined): DeclaredType | undefined {
    const type = this.declared.get(this.loose.describe(attribute ?? "").type.name);
    const isNamed = type?.rules !== undefined && type.spellings[0] === attribute?.toLowerCase();
    return isNamed && type.origin !== "constructed" ? type : undefined;
  }

  boundsFor(item: ValueItem, type: DeclaredType, isNegated: boolean): RuleBounds | undefined {
    const kind = testKindOf(item);
    if (item.kind === "equal") {
      if (type.name === "objectclass") return this.ifReadable(item.value, this.classes.bounds);
      // Samba finds an entry by its DN even if the account may not read that attribute.
      if (type.name === "distinguishedname") return undefined;
      if (type.name === "objectsid") return isSid(item.value, this.loose) ? SID : undefined;
      if (type.rules?.equality === distinguishedNameMatch) return this.boundsForDn(item.value, type, isNegated);
    }
    const bounds = kind && rulesForSyntax(type.rules?.syntaxOid ?? "")?.bounds[kind];
    if (bounds === undefined) return undefined;
    if (item.kind === "substrings") return hasFamiliarPieces(item, type) ? bounds : undefined;
    // Servers also read a GUID or a SID from text, and the schema does not say which attributes hold one.
    if (bounds.loose === octetStringMatch) return isBinaryGuid(item.value) ? bounds : undefined;
    if (kind === "bitwise" && !POSITIVE.test(item.value.toString())) return undefined;
    return isFamiliar(item.value, type) ? this.ifReadable(item.value, bounds) : undefined;
  }

  private boundsForDn(value: Buffer, type: DeclaredType, isNegated: boolean): RuleBounds | undefined {
    const dn = textOf(value) ?? "";
    if (type.name === "objectcategory" && this.objects.categories.has(dn.toLowerCase()) && PRINTABLE_ASCII.test(dn))
      return this.categoryBounds;
    // Windows compares references to entries, so a DN that names none may make the item Undefined instead of false.
    if (isNegated || dn === "" || this.identity.isDisputed(dn)) return undefined;
    const isValid = rdnsOrNone(dn)?.every(([{ type: attribute, value: name }]) => {
      const naming = this.typeOf(attribute);
      return naming?.rules?.equality?.syntax === "string" && isFamiliar(name, naming);
    });
    return isValid ? this.ifReadable(value, this.dnBounds) : undefined;
  }

  private ifReadable(value: Buffer, bounds: RuleBounds): RuleBounds | undefined {
    const reads = (rule: MatchingRule): boolean => rule.normalize(value, this.loose) !== undefined;
    return reads(bounds.loose) && reads(bounds.strict) ? bounds : undefined;
  }
}

function isFamiliar(value: AttributeValue, { rules }: DeclaredType): boolean {
  const text = textOf(value);
  if (!text || text.trim() !== text || !FAMILIAR_TEXT.test(text)) return false;
  return rules?.patterns.every((pattern) => pattern.test(text)) ?? false;
}

function hasFamiliarPieces({ initial, any, final }: SubstringsNode, type: DeclaredType): boolean {
  return any.length <= MAX_PIECES && [initial, ...any, final].every((piece) => !piece || isFamiliar(piece, type));
}

function isBinaryGuid(value: Buffer): boolean {
  return value.length === GUID_BYTES && !PRINTABLE_ASCII.test(value.toString("latin1"));
}

/** In binary, or in the usual text form. */
function isSid(value: Buffer, schema: Schema): boolean {
  if (value[0] !== 1 && !SID_TEXT.test(value.toString("latin1"))) return false;
  const bytes = Buffer.from(securityIdentifierMatch.normalize(value, schema) ?? "", "latin1");
  const count = bytes[1] ?? 0;
  return bytes[0] === 1 && count <= 15 && bytes.length === 8 + 4 * count;
}
