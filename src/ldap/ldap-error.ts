/** A DN, filter, attribute name or matching rule that cannot be used. The message gives the cause alone. */
export class LdapError extends Error {
  override readonly name: string = "LdapError";
}
