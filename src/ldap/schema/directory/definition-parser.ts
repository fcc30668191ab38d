// One value of attributeTypes or objectClasses (RFC 4512, section 4.1). Servers depart from that grammar: 389 has OIDs
// such as "nsUniqueId-oid", Active Directory quotes the syntax, and descriptions hold bare apostrophes.

/** All text is in lower case. */
export interface Definition {
  readonly oid: string;
  /** Its names, then its OID. */
  readonly names: readonly [string, ...string[]];
  /** What follows each keyword, such as "sup" or "equality". */
  readonly fields: ReadonlyMap<string, readonly string[]>;
}

/** A definition is read without a pause. The longest real ones list some hundreds of attributes. */
const MAX_DEFINITION_LENGTH = 64 * 1024;
// An apostrophe ends a quoted string only before a space or a parenthesis.
const TOKEN = /'.*?(?:'(?=[\s)])|$)|[()]|[^\s()$]+/gs;
const KEYWORD_WITH_VALUE = /^(?:name|desc|sup|equality|ordering|substr|syntax|usage|must|may|x-.*)$/;

/** Undefined if the text is not a definition. */
export function parseDefinition(text: string): Definition | undefined {
  if (text.length > MAX_DEFINITION_LENGTH) return undefined;
  const [open, first, ...tokens] = text.toLowerCase().match(TOKEN) ?? [];
  if (open !== "(" || first === undefined || first === "(" || tokens.pop() !== ")") return undefined;

  const fields = new Map<string, string[]>();
  for (let at = 0; at < tokens.length; at++) {
    const keyword = tokens[at] ?? "";
    if (!KEYWORD_WITH_VALUE.test(keyword)) continue;
    const isList = tokens[++at] === "(";
    const end = isList ? tokens.indexOf(")", at) : at;
    if (end < 0 || end >= tokens.length) return undefined;
    const values = isList ? tokens.slice(at + 1, end) : tokens.slice(at, at + 1);
    if (!fields.has(keyword)) fields.set(keyword, values.map(unquote));
    at = end;
  }
  const oid = unquote(first);
  const [name = oid, ...others] = [...(fields.get("name") ?? []), oid];
  return { oid, names: [name, ...others], fields };
}

function unquote(token: string): string {
  return token.startsWith("'") ? token.slice(1, -1) : token;
}
