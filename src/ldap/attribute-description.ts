import { LdapError } from "./ldap-error.js";

const MAX_DESCRIPTION_LENGTH = 1024;

// RFC 4512, plus what real servers send: underscores, and Active Directory's ";range=0-1499".
const DESCRIPTION = /^(?:[a-z][\w-]*|\d+(?:\.\d+)+)(?:;(?:range=\d+-(?:\d+|\*)|[\w-]+))*$/i;

/** Whether this is an attribute's name or OID, with any options, such as "cn;lang-de". */
export function isAttributeDescription(name: string): boolean {
  return name.length <= MAX_DESCRIPTION_LENGTH && DESCRIPTION.test(name);
}

/** Throws unless `name` is an attribute description. */
export function checkAttributeDescription(name: string): void {
  if (isAttributeDescription(name)) return;
  if (name === "") throw new LdapError("an attribute name is empty");
  if (name.length > MAX_DESCRIPTION_LENGTH) {
    throw new LdapError(`an attribute name is longer than the limit of ${MAX_DESCRIPTION_LENGTH} characters`);
  }
  throw new LdapError(
    'an attribute name must be an OID, or a letter followed by letters, digits and hyphens, with any options after ";"',
  );
}
