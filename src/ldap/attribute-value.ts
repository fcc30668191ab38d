import { isUtf8 } from "node:buffer";

/** A string is equivalent to its UTF-8 bytes: a value behaves the same in either form. */
export type AttributeValue = string | Buffer;

/** Undefined if the value is not UTF-8. */
export function textOf(value: AttributeValue): string | undefined {
  if (typeof value === "string") return value.isWellFormed() ? value : undefined;
  return isUtf8(value) ? value.toString() : undefined;
}

export function bytesOf(value: AttributeValue): Buffer {
  return typeof value === "string" ? Buffer.from(value) : value;
}
