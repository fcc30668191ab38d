import { z } from "zod";
import type { Dn } from "../cache/record.js";
import { isAttributeDescription } from "../ldap/attribute-description.js";
import { dnKey, isAtOrBelow } from "../ldap/dn/dn.js";
import type { FilterNode } from "../ldap/filter/filter-parser.js";
import { parseFilter } from "../ldap/filter/filter-parser.js";
import type { Schema } from "../ldap/schema/schema.js";
import { ConfigError } from "./config-error.js";
import { quote } from "./quote.js";
import { section, text, textList, using } from "./value-shapes.js";

/** The `users` or `groups` section. What is undefined has a default that depends on the directory. */
interface Selection {
  readonly base: Dn | undefined;
  readonly filter: FilterNode | undefined;
}

export interface IdentitySettings {
  readonly users: Selection & { readonly nameAttributes: readonly string[] | undefined };
  readonly groups: Selection & { readonly nameAttribute: string };
}

const attributeName = text.refine(isAttributeDescription, "is not an attribute name");
const selection = { base_dn: text.nullish(), filter: text.transform(using((given) => parseFilter(given))).nullish() };

export interface SelectionKeys {
  readonly base_dn?: string | null | undefined;
  readonly filter?: FilterNode | null | undefined;
  readonly name_attributes?: string[] | null | undefined;
  readonly name_attribute?: string | null | undefined;
}

export const usersShape: z.ZodType<SelectionKeys> = section({
  ...selection,
  name_attributes: textList.pipe(z.array(attributeName).min(1, "needs at least one attribute")).nullish(),
});

export const groupsShape: z.ZodType<SelectionKeys> = section({ ...selection, name_attribute: attributeName.nullish() });

/** The keys of DNs depend on `matching_rules`, so the bases are checked only once the whole file is read. */
export function identitySettingsOf(
  keys: { readonly users?: SelectionKeys | null | undefined; readonly groups?: SelectionKeys | null | undefined },
  { schema, directoryBase }: { readonly schema: Schema; readonly directoryBase: Dn | undefined },
  context: z.RefinementCtx,
): IdentitySettings {
  function selectionOf(name: "users" | "groups"): Selection {
    const { base_dn: given, filter } = keys[name] ?? {};
    function checked(dn: string): Dn {
      const key = dnKey(dn, schema);
      if (name === "users" && directoryBase !== undefined && !isAtOrBelow(key, directoryBase.key))
        throw new ConfigError(`${quote(dn)} is not at or below upstream.base_dn`);
      return { text: dn, key };
    }
    return { base: given ? using(checked, [name, "base_dn"])(given, context) : undefined, filter: filter ?? undefined };
  }
  return {
    users: { ...selectionOf("users"), nameAttributes: keys.users?.name_attributes ?? undefined },
    groups: { ...selectionOf("groups"), nameAttribute: keys.groups?.name_attribute ?? "cn" },
  };
}
