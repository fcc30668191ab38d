import { quote } from "../config/quote.js";

/** The longest time that a timer takes. OpenTelemetry allows it to stand for "no limit". */
export const NO_LIMIT_MS: number = 2 ** 31 - 1;

/**
 * Reads `OTEL_*` variables by the rules of OpenTelemetry's specification: an empty one is unset, and one that cannot be
 * used costs a warning and is then treated as unset.
 */
export class OtelVariables {
  readonly warnings: Set<string> = new Set();
  private readonly parsed = new Set<string>();

  constructor(private readonly env: NodeJS.ProcessEnv) {}

  isSet(name: string): boolean {
    return Boolean(this.env[name]?.trim());
  }

  /** Whether a message names a variable that was parsed here. The SDK's opinion of those does not count. */
  isNamedIn(message: string): boolean {
    return (message.match(/OTEL_\w+/g) ?? []).some((name) => this.parsed.has(name));
  }

  flag(name: string): boolean {
    return this.oneOf(name, ["true", "false"]) === "true";
  }

  oneOf<Value extends string>(name: string, values: readonly Value[]): Value | undefined {
    const text = this.text(name);
    return text === undefined ? undefined : this.known(name, text, values);
  }

  /** A list with commas. Undefined if it holds no known value. */
  someOf<Value extends string>(name: string, values: readonly Value[]): Value[] | undefined {
    const items = new Set(this.text(name)?.split(/\s*,\s*/));
    const known = [...items].flatMap((item) => (item === "" ? [] : (this.known(name, item, values) ?? [])));
    return known.length > 0 ? known : undefined;
  }

  /** A count, or a duration in milliseconds. */
  integer(name: string, least: number): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    if (/^\+?\d+$/.test(text) && Number(text) >= least) return Math.min(Number(text), NO_LIMIT_MS);
    return this.ignore(name, text, `a whole number from ${least} up`);
  }

  /** In milliseconds. Zero means no limit. */
  timeout(name: string): number | undefined {
    const ms = this.integer(name, 0);
    return ms === 0 ? NO_LIMIT_MS : ms;
  }

  ratio(name: string): number | undefined {
    const text = this.text(name);
    if (text === undefined) return undefined;
    return Number(text) >= 0 && Number(text) <= 1 ? Number(text) : this.ignore(name, text, "a number from 0 to 1");
  }

  warnIfSet(name: string, reason: string): void {
    if (this.isSet(name)) this.warnings.add(`${name} is ignored: ${reason}`);
  }

  private text(name: string): string | undefined {
    this.parsed.add(name);
    return this.env[name]?.trim().toLowerCase() || undefined;
  }

  private known<Value extends string>(name: string, text: string, values: readonly Value[]): Value | undefined {
    return values.find((value) => value === text) ?? this.ignore(name, text, `one of ${values.join(", ")}`);
  }

  private ignore(name: string, text: string, expected: string): undefined {
    this.warnings.add(`${name}: ${quote(text)} is ignored, since it is not ${expected}`);
    return undefined;
  }
}
