import { checkAttributeDescription } from "../attribute-description.js";
import { DescriptionSet } from "./description-set.js";
import type { Schema } from "./schema.js";

const ALL_USER = "*";
const ALL_OPERATIONAL = "+";
const NONE = "1.1";

/** Throws unless each item of a request's attribute list is a wildcard or an attribute description. */
export function checkSelection(requested: readonly string[]): void {
  for (const name of requested) if (!isWildcard(name)) checkAttributeDescription(name);
}

/**
 * Turns a request's attribute list (RFC 4511, section 4.5.1.8) into a test of an entry's attribute descriptions.
 * Undefined stands for all attributes, so that the caller need not decode the entry.
 */
export function selectAttributes(
  requested: readonly string[],
  schema: Schema,
): ((description: string) => boolean) | undefined {
  if (requested.length === 0) return undefined;
  const named = new DescriptionSet();
  for (const name of requested) if (!isWildcard(name)) named.add(schema.describe(name));
  const user = requested.includes(ALL_USER);
  const operational = requested.includes(ALL_OPERATIONAL);
  if (user && operational) return undefined;

  return (text) => {
    const description = schema.describe(text);
    const { usage } = description.type;
    return (user && usage !== "operational") || (operational && usage !== "user") || named.covers(description);
  };
}

function isWildcard(name: string): boolean {
  return name === ALL_USER || name === ALL_OPERATIONAL || name === NONE;
}
