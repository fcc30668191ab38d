import { textOf } from "../../../attribute-value.js";
import type { MatchingRule } from "../../../matching-rule.js";
import { securityIdentifierMatch } from "../../active-directory-rules.js";
import { caseExactMatch, caseIgnoreMatch } from "../../standard-rules.js";
import type { LooseRules } from "../loose-schema.js";
import type { SchemaObjects } from "./schema-objects.js";
import { CASE_STRING, UNICODE_STRING } from "./text-rules.js";

/** The rules that equate whatever Samba or Windows does. */
export function activeDirectoryLooseRules(objects: SchemaObjects): LooseRules {
  return {
    text: UNICODE_STRING.equality.loose,
    loosen(rule, typeName): MatchingRule {
      if (typeName === "objectsid") return securityIdentifierMatch;
      if (typeName === "objectcategory") return withCategoryNames(rule, objects);
      if (rule === caseIgnoreMatch) return UNICODE_STRING.equality.loose;
      return rule === caseExactMatch ? CASE_STRING.equality.loose : rule;
    },
  };
}

/** A rule for DNs that also reads a class's name, as the DN of that class's default category. */
export function withCategoryNames(rule: MatchingRule, { categories }: SchemaObjects): MatchingRule {
  return {
    ...rule,
    normalize: (value, schema) => rule.normalize(categories.get(textOf(value)?.toLowerCase() ?? "") ?? value, schema),
  };
}
