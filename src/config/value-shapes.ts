import { readFileSync } from "node:fs";
import { z } from "zod";
import { LdapError } from "../ldap/ldap-error.js";
import { causeOf } from "../runtime/system-cause.js";
import { choice, parseFlag } from "./choice.js";
import { ConfigError } from "./config-error.js";
import { parsePath } from "./process-settings.js";
import { parseDuration } from "./quantities.js";
import { quote } from "./quote.js";
import { explainUnknownKey } from "./unknown-key.js";

const MAX_UINT32 = 2 ** 32 - 1;

// Every scalar arrives as text or null; its key decides what it means. The `meta` is for scripts/config-schema.js.
export const text = z
  .string({
    error: ({ input }) =>
      input === undefined ? "is required" : input === null ? "is empty" : "must be a single value",
  })
  .refine((value) => value.isWellFormed(), "holds half of a character, written as a \\u escape")
  .refine((value) => !/^[“”„‘’]/.test(value), "starts with a typographic quote; use \" or '");
export const textList = z.preprocess(
  (value) => (typeof value === "string" ? [value] : value),
  z
    .array(text, { error: ({ input }) => (input === undefined ? "is required" : "must be a list") })
    .meta({ kind: "list" }),
);
export const flag = text.meta({ kind: "flag" }).transform(using(parseFlag));
export const count = text.meta({ kind: "count" }).transform(using(parseCount));
export const positiveCount = count.refine((limit) => limit > 0, "must be above zero");
/** In milliseconds. */
export const duration = text.transform(using(parseDuration));
export const positiveDuration = duration.refine((ms) => ms > 0, "must be above zero");

/** As `choice`. */
export function oneOf<Value>(values: Record<string, Value>, aliases?: Record<string, Value>): z.ZodType<Value> {
  return text.meta({ choices: Object.keys(values) }).transform(using(choice(values, aliases)));
}

/** The path of a file that must be readable now, so that a mistake stops the start. Its content is not kept. */
export function readableFile(directory: string): z.ZodType<string> {
  return text.transform(using((given) => checkReadable(parsePath(given, directory))));
}

/** A mapping with these keys and no others. */
export function section<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape> {
  // Not z.never or a strict object: those give one issue for the whole mapping, not one for each key.
  const unknownKey = z.custom(() => false, {
    error: ({ path }) => explainUnknownKey(String(path?.at(-1)), Object.keys(shape)),
  });
  return z.object(shape, { error: 'must be a mapping, with lines of "key: value"' }).catchall(unknownKey);
}

/** Turns a parser that throws into a zod transform. Errors are reported at `path`, relative to the value. */
export function using<Given, Value>(
  parse: (given: Given) => Value,
  path: string[] = [],
): (given: Given, context: z.RefinementCtx) => Value {
  return (given, context) => {
    try {
      return parse(given);
    } catch (error) {
      if (!(error instanceof ConfigError || error instanceof LdapError)) throw error;
      context.addIssue({ code: "custom", path: [...path], message: error.message });
      return z.NEVER;
    }
  };
}

/** For a section's transform: a function that reports a fault under one of the section's keys. */
export function refuserIn(context: z.RefinementCtx): (key: string, cause: string) => void {
  return (key, cause) => context.addIssue({ code: "custom", path: [key], message: cause });
}

function parseCount(count: string): number {
  const number = Number(count.replaceAll("_", ""));
  if (/^\d[\d_]*$/.test(count) && number <= MAX_UINT32) return number;
  throw new ConfigError(`${quote(count)} is not a whole number from 0 to ${MAX_UINT32}`);
}

function checkReadable(path: string): string {
  try {
    readFileSync(path);
    return path;
  } catch (error) {
    throw new ConfigError(`${quote(path)}: ${causeOf(error)}`);
  }
}
