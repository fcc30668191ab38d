/** A setting that cannot be used. The message is one line. */
export class ConfigError extends Error {
  override readonly name: string = "ConfigError";
}
