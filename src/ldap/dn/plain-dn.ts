// The fast path of `dnKey`. Most DNs are ASCII words under common types, with nothing to unescape, trim, rename or
// sort, so their key is their text in lower case.

const NAMING_TYPES = ["dc", "ou", "cn", "uid", "o", "c", "l", "st", "sn", "mail", "host", "uniqueidentifier"];

/**
 * A DN this short cannot exceed the limits on bytes or RDNs, since an RDN and its comma take at least four characters.
 */
export const MAX_PLAIN_DN_LENGTH = 512;

// Printable ASCII except the space and "#+,;<>\. A word cannot contain a separator, so matching takes linear time.
const WORD = String.raw`[!$-*\--:=?-\[\]-~]+`;

export function plainDnPattern(ignoresCase: (type: string) => boolean): RegExp {
  const types = NAMING_TYPES.filter(ignoresCase).join("|") || "(?!)";
  const rdn = `(?:${types})=${WORD}(?: ${WORD})*`;
  return new RegExp(`^${rdn}(?:,${rdn})*$`, "i");
}
