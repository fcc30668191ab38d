import { quote } from "./quote.js";

/** A setting that cannot be used. The message is one line. */
export class ConfigError extends Error {
  override readonly name: string = "ConfigError";
}

/** Throws a parser's error. The message is the quoted text followed by `cause`, as in `"5x" has an unknown unit`. */
export function refuse(text: string, cause: string): never {
  throw new ConfigError(`${quote(text)} ${cause}`);
}
