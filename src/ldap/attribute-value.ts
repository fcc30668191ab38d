import { isUtf8 } from "node:buffer";

/** Text stands for its UTF-8 bytes: both forms of one value behave alike. */
export type AttributeValue = string | Buffer;

/** Undefined if the value is not UTF-8. */
export function textOf(value: AttributeValue): string | undefined {
  if (typeof value === "string") return value.isWellFormed() ? value : undefined;
  return isUtf8(value) ? value.toString() : undefined;
}

export function bytesOf(value: AttributeValue): Buffer {
  return typeof value === "string" ? Buffer.from(value) : value;
}
