import { ConfigError } from "./config-error.js";
import { quote } from "./quote.js";

/** Picks a value by its name, in any letter case. */
export function choice<Value>(
  values: Record<string, Value>,
  aliases: Record<string, Value> = {},
): (name: string) => Value {
  const fold = (name: string): string => name.toLowerCase().replaceAll("-", "_");
  const byName = new Map(Object.entries({ ...values, ...aliases }).map(([name, value]) => [fold(name), value]));
  return (name) => {
    const value = byName.get(fold(name));
    if (value === undefined) throw new ConfigError(`${quote(name)} is not one of ${Object.keys(values).join(", ")}`);
    return value;
  };
}

export const parseFlag = choice({ true: true, false: false, yes: true, no: false, on: true, off: false });
