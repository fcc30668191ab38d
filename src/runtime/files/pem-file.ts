import { readFileSync } from "node:fs";
import { causeOf } from "../system-cause.js";

/**
 * Reads a PEM file and normalizes it, because OpenSSL silently skips a block that has anything before its BEGIN on the
 * same line, as can happen when files are joined. PEM is ASCII, so dropping all other bytes also converts UTF-16 and
 * removes byte-order marks.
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
