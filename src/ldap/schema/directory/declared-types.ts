import { type Work, YieldCounter } from "../../work.js";
import type { AttributeType, Schema } from "../schema.js";
import type { ValueOrigin } from "./active-directory/schema-objects.js";
import type { Definition } from "./definition-parser.js";
import type { Definitions } from "./definitions.js";
import type { Dialect } from "./dialect.js";
import { rulesOf, type TypeRules } from "./type-rules.js";

/** An attribute type of the directory's schema, with what it inherits filled in. */
export interface DeclaredType {
  /** The built-in name if the type is built in, and otherwise its first. */
  readonly name: string;
  /** The names and the OID that stand for it in the directory. */
  readonly spellings: readonly string[];
  /** The same type in the configured schema. */
  readonly configured: AttributeType | undefined;
  /** The names of its supertypes, nearest first. */
  readonly supertypes: readonly string[];
  readonly isOperational: boolean;
  readonly origin: ValueOrigin | undefined;
  /** Undefined if its definition is broken. */
  readonly rules: TypeRules | undefined;
}

export function* declaredTypes(definitions: Definitions, configured: Schema, dialect: Dialect): Work<DeclaredType[]> {
  const objects = dialect.server === "active_directory" ? dialect.objects : undefined;
  const counter = new YieldCounter();
  const counterparts = new Map<Definition, AttributeType>();
  const taken = new Set<AttributeType>();
  for (const definition of definitions.all) {
    if (counter.shouldYieldAfter(64)) yield;
    // The directory may declare as two types what the built-in table takes for two names of one.
    const counterpart = definition.names
      .map((name) => configured.types.get(name))
      .find((type) => type && !taken.has(type) && (definitions.find(type.name) ?? definition) === definition);
    if (counterpart === undefined) continue;
    taken.add(counterpart);
    counterparts.set(definition, counterpart);
  }

  const nameOf = (definition: Definition): string => counterparts.get(definition)?.name ?? definition.names[0];
  const types: DeclaredType[] = [];
  for (const definition of definitions.all) {
    if (counter.shouldYieldAfter(512)) yield;
    const ancestors = definitions.ancestorsOf(definition);
    const usage = definition.fields.get("usage")?.[0] ?? "userapplications";
    types.push({
      name: nameOf(definition),
      spellings: definition.names.filter((name) => definitions.find(name) === definition),
      configured: counterparts.get(definition),
      supertypes: ancestors?.map(nameOf) ?? [],
      isOperational: usage !== "userapplications" || objects?.operational.has(definition.names[0]) === true,
      origin: objects?.origins.get(definition.names[0]),
      rules: ancestors && rulesOf([definition, ...ancestors], dialect),
    });
  }
  return types;
}
