import type { SchemaObjects } from "./active-directory/schema-objects.js";

/** Which server a subschema entry is from, where that tells what the entry leaves out. */
export type Dialect =
  { readonly server: "389" | "unknown" } | { readonly server: "active_directory"; readonly objects: SchemaObjects };

export const UNKNOWN_DIALECT: Dialect = { server: "unknown" };
