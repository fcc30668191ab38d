import fc from "fast-check";
import { expect, test } from "vitest";
import { readLdif } from "../../../src/ldap/ldif/read-ldif.js";
import { writeLdif } from "../../../src/ldap/ldif/write-ldif.js";
import { standardSchema as schema } from "../../../src/ldap/schema/schema.js";
import { texts } from "../../support/messages.js";

test("what is written is printable ASCII, and reads back the same without a warning", async () => {
  const awkward = fc.string({ unit: fc.constantFrom(" ", ":", "<", "#", "\n", "\t", "a") });
  const values = fc.array(fc.oneof(texts, awkward), { minLength: 1 });
  const binaries = fc.array(fc.uint8Array().map(Buffer.from), { minLength: 1 });
  await fc.assert(
    fc.asyncProperty(fc.constantFrom("o=t", "cn=Zoë\\ ,o=t"), values, binaries, async (dn, text, binary) => {
      const attributes = [
        { name: "description;lang-de", values: text, binaryValues: [] },
        { name: "jpegPhoto", values: [], binaryValues: binary },
      ];
      const written = writeLdif({ dn, attributes });
      expect(written).toMatch(/^[ -~\n]*$/);
      const read = [];
      const input = (async function* () {
        yield Buffer.from(written);
      })();
      for await (const records of readLdif(input, { schema, onWarning: (_, message) => read.push(message) }))
        read.push(records[0].entry);
      expect(read).toEqual([{ dn, attributes }]);
    }),
  );
});
