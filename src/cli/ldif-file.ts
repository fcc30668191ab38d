import { parse } from "node:path";
import { LdifError } from "../ldap/ldif/ldif-error.js";
import { systemCause } from "../runtime/system-cause.js";
import { CommandError, EXIT } from "./exit-status.js";

/** The file's name without its extension: "people" for people.ldif and people.ldif.gz. */
export function backendOf(file: string): string {
  const { name, ext } = parse(file);
  return ext.toLowerCase() === ".gz" ? parse(name).name : name;
}

/** Turns an LDIF error or a read error into a `CommandError` that names the file. Returns any other error as it is. */
export function withFileName(error: unknown, name: string): unknown {
  if (error instanceof LdifError)
    return new CommandError(EXIT.badInput, `${name}, line ${error.line}: ${error.message}`);
  const cause = systemCause(error);
  return cause === undefined ? error : new CommandError(EXIT.badInput, `${name}: ${cause}`);
}
