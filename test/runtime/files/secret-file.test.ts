import { expect, test } from "vitest";
import { readSecret } from "../../../src/runtime/files/secret-file.js";
import { tempFile } from "../../support/sidecar.js";

const SECRET = " pä ss ";
const utf16 = () => Buffer.from(`\ufeff${SECRET}\r\n`, "utf16le");

test.each([
  SECRET,
  `${SECRET}\n`,
  `${SECRET}\r\n\r\n`,
  `${SECRET}\n  `,
  `\ufeff${SECRET}\r`,
  utf16(),
  utf16().swap16(),
])("a secret is the same however an editor saved it (%#)", (content) =>
  expect(readSecret(tempFile("secret", content))).toBe(SECRET),
);

test.each([
  ["\n", "is empty"],
  [Buffer.from(SECRET, "latin1"), "is not UTF-8"],
  [utf16().subarray(2), "is not UTF-8"],
])("a file that would give another secret is refused (%#)", (content, cause) => {
  expect(() => readSecret(tempFile("secret", content))).toThrow(cause);
});
