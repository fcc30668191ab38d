import { quote } from "./quote.js";

/** A setting that cannot be used. The message is one line. */
export class ConfigError extends Error {
  override readonly name: string = "ConfigError";
}

/** For a parser: `cause` goes on from the quoted text, as in `"5x" has an unknown unit`. */
export function refuse(text: string, cause: string): never {
  throw new ConfigError(`${quote(text)} ${cause}`);
}
