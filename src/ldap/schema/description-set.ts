import type { AttributeType, Description } from "./schema.js";

/** Whether asking for `wanted` also asks for `held`: the same type or a subtype, with at least its options. */
export function covers(wanted: Description, held: Description): boolean {
  let type: AttributeType | undefined = held.type;
  while (type !== undefined && type.name !== wanted.type.name) type = type.supertype;
  return type !== undefined && wanted.options.every((option) => hasOption(held, option));
}

function hasOption({ options }: Description, wanted: string): boolean {
  // ";binary" chooses an encoding, not a subtype (RFC 4522).
  if (wanted === "binary") return true;
  // A range such as ";lang-en-" stands for "lang-en" and all that continue it (RFC 3866).
  if (wanted.endsWith("-")) return options.some((option) => `${option}-`.startsWith(wanted));
  return options.includes(wanted);
}

/** The attributes that a request names, indexed by type so that `covers` stays fast for a long list. */
export class DescriptionSet {
  readonly #byType = new Map<string, Map<string, Description>>();

  add(wanted: Description): void {
    const sameType = this.#byType.get(wanted.type.name) ?? new Map<string, Description>();
    this.#byType.set(wanted.type.name, sameType.set(wanted.key, wanted));
  }

  covers(held: Description): boolean {
    for (let type: AttributeType | undefined = held.type; type !== undefined; type = type.supertype) {
      const sameType = this.#byType.get(type.name);
      if (sameType === undefined) continue;
      for (const wanted of sameType.values()) if (covers(wanted, held)) return true;
    }
    return false;
  }
}
