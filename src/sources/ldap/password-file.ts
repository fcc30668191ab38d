import { readFile } from "node:fs/promises";
import { causeOf } from "./failures.js";

/** What editors add. As Latin-1, so that the other bytes stay as they are. */
const BOM_AND_FINAL_NEWLINES = /^\xef\xbb\xbf|(?:\r?\n)+$/g;

export async function readPassword(path: string | undefined): Promise<Buffer> {
  if (path === undefined) throw new Error("there is a bind DN but no password file");
  const text = await readFile(path, "latin1").catch((error) => {
    throw new Error(`cannot read the password file ${path}: ${causeOf(error)}`);
  });
  const password = Buffer.from(text.replace(BOM_AND_FINAL_NEWLINES, ""), "latin1");
  // A server may take a bind without a password for an anonymous one, and then hide entries.
  if (password.length === 0) throw new Error(`the password file ${path} is empty`);
  return password;
}
