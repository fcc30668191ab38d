import { readFileSync } from "node:fs";
import { causeOf } from "../system-cause.js";

/**
 * A PEM file, however it was saved or joined with others: OpenSSL silently skips a block whose first line has anything
 * before it. PEM is ASCII, so dropping all other bytes undoes UTF-16 and byte-order marks alike.
 */
export function readPem(path: string, kind: "CERTIFICATE" | "PRIVATE KEY"): Buffer {
  let saved: string;
  try {
    saved = readFileSync(path, "latin1");
  } catch (error) {
    throw new Error(`${path}: ${causeOf(error)}`);
  }
  const lines = saved
    .replace(/[^\r\n -~]/g, "")
    .replaceAll("-----BEGIN ", "\n$&")
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .filter(Boolean);
  if (!lines.some((line) => line.endsWith(`${kind}-----`)))
    throw new Error(`${path} holds no PEM ${kind.toLowerCase()}`);
  return Buffer.from(`${lines.join("\n")}\n`);
}
