import { expect, test } from "vitest";
import { PasswordChecker } from "../../../../src/sources/directory/logins/password-checker.js";
import { dnOf } from "../../../support/cache.js";

const LOCAL = ["ldap://127.0.0.1", "ldap://[::1]:389", "ldap://localhost", "ldapi://%2Frun%2Fldapi"];
const [PLAIN, ENCRYPTED] = ["ldap://a.example", "ldaps://b.example"];

test.each([
  [[...LOCAL, ENCRYPTED], false, undefined],
  [[...LOCAL, ENCRYPTED, PLAIN], false, `use ldaps:// or start_tls for ${PLAIN}`],
  [[PLAIN], true, undefined],
])("of %j with start_tls %s, a warning names those beyond loopback without TLS", (urls, startTls, expected) => {
  const checker = new PasswordChecker({ settings: { urls, startTls } }, dnOf("o=t"));
  expect(checker.warning?.advice).toBe(expected);
});
