import { isAttributeDescription } from "../../ldap/attribute-description.js";
import type { SearchOperation } from "../../ldap/protocol/request-decoder.js";

/** A search's attribute list as a server reads it: none means "*", and what is not a name is ignored. */
export function selectionOf({ attributes }: SearchOperation): readonly string[] {
  if (attributes.length === 0) return ["*"];
  const valid = attributes.filter((name) => name === "*" || name === "+" || isAttributeDescription(name));
  return valid.length > 0 ? valid : ["1.1"];
}
