// Two attributes for which Active Directory takes a shorthand in filters.
import { textOf } from "../attribute-value.js";
import type { MatchingRule } from "../matching-rule.js";
import { distinguishedNameMatch, octetStringMatch } from "./standard-rules.js";

const CLASS_NAME = /^[a-z][a-z\d-]*$/i;
const CATEGORY_KEY = /^cn=([a-z\d-]+),cn=schema,/;
const CLASSES_OF_CATEGORY_PERSON = new Set(["user", "contact", "organizationalperson", "inetorgperson"]);
const SID = /^S-1-\d{1,14}(?:-\d{1,10}){1,15}$/i;

/** The value is a DN such as "CN=Person,CN=Schema,...", but people write (objectCategory=person). */
export const objectCategoryMatch: MatchingRule = {
  ...distinguishedNameMatch,
  normalize(value, schema): string | undefined {
    const text = textOf(value) ?? "";
    return CLASS_NAME.test(text) ? categoryOf(text) : distinguishedNameMatch.normalize(value, schema);
  },
  implies(form): string[] {
    const name = CATEGORY_KEY.exec(form)?.[1];
    return name === undefined ? [] : [categoryOf(name)];
  },
};

/** The value is a binary security identifier, but people write (objectSid=S-1-5-32-544). */
export const securityIdentifierMatch: MatchingRule = {
  ...octetStringMatch,
  normalize: (value, schema) => octetStringMatch.normalize(encodeSid(textOf(value) ?? "") ?? value, schema),
};

/** The category "Organizational-Unit" is that of the class "organizationalUnit". */
function categoryOf(className: string): string {
  const name = className.toLowerCase().replaceAll("-", "");
  return CLASSES_OF_CATEGORY_PERSON.has(name) ? "person" : name;
}

function encodeSid(text: string): Buffer | undefined {
  if (!SID.test(text)) return undefined;
  const [authority = 0, ...subauthorities] = text.split("-").slice(2).map(Number);
  if (subauthorities.some((part) => part >= 2 ** 32)) return undefined;
  const bytes = Buffer.alloc(8 + 4 * subauthorities.length);
  bytes.set([1, subauthorities.length]);
  bytes.writeUIntBE(authority, 2, 6);
  for (const [index, part] of subauthorities.entries()) bytes.writeUInt32LE(part, 8 + 4 * index);
  return bytes;
}
