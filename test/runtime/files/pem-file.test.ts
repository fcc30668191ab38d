import { expect, test } from "vitest";
import { readPem } from "../../../src/runtime/files/pem-file.js";
import { makeCertificates } from "../../support/certificates.js";
import { tempFile } from "../../support/sidecar.js";

test.each([
  ["CRLF", (pem) => pem.replaceAll("\n", "\r\n")],
  ["CR", (pem) => pem.replaceAll("\n", "\r")],
  ["a byte-order mark", (pem) => `\ufeff${pem}`],
  ["UTF-16", (pem) => Buffer.from(`\ufeff${pem}`, "utf16le")],
  ["indentation", (pem) => pem.replace(/^/gm, "  ")],
  ["no final line end", (pem) => pem.trimEnd()],
])("two certificates saved with %s and then joined are both read", (_, save) => {
  const { ca, cert } = makeCertificates();
  const path = tempFile("pem", Buffer.concat([ca, cert].map((pem) => Buffer.from(save(pem)))));
  expect(`${readPem(path, "CERTIFICATE")}`.trim()).toBe((ca + cert).trim());
});

test("a file of the wrong kind is refused by name", () => {
  expect(() => readPem(makeCertificates().keyFile, "CERTIFICATE")).toThrow("key.pem holds no PEM certificate");
});
