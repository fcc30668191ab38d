// Runs Debian's ldap-utils. Nothing here needs vitest, so a benchmark can use it too.
import { execFile } from "node:child_process";
import { Readable } from "node:stream";
import type { Entry } from "../../src/ldap/entry.js";
import { readLdif } from "../../src/ldap/ldif/read-ldif.js";
import { standardSchema } from "../../src/ldap/schema/schema.js";

const NO_SUCH_OBJECT = 32;
export const env: NodeJS.ProcessEnv = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin`, LDAPNOINIT: "1" };

/** A failure has the exit status in `code`, which for ldap-utils is LDAP's result code. */
export function run(program: string, args: string[], input = ""): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const options = { env, encoding: "buffer", maxBuffer: 2 ** 30 } as const;
    const child = execFile(program, args, options, (error, output) => (error ? reject(error) : resolve(output)));
    child.stdin?.on("error", () => {}).end(input);
  });
}

/** A base that does not exist gives no entries. */
export async function ldapsearch(args: string[]): Promise<Entry[]> {
  const output = await run("ldapsearch", ["-LLL", ...args]).catch((error) =>
    error.code === NO_SUCH_OBJECT ? Buffer.alloc(0) : Promise.reject(error),
  );
  const entries: Entry[] = [];
  for await (const records of readLdif(Readable.from([output]), { schema: standardSchema, onWarning() {} })) {
    entries.push(...records.map(({ entry }) => entry));
  }
  return entries;
}
