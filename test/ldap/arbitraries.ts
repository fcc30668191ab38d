import fc from "fast-check";

/** An entry from { name: value or values }. Buffers go in the binary list. */
export function entryOf(attributes, dn = "cn=x,o=t") {
  return {
    dn,
    attributes: Object.entries(attributes).map(([name, given]) => {
      const all = [given].flat();
      return { name, values: all.filter((v) => typeof v === "string"), binaryValues: all.filter(Buffer.isBuffer) };
    }),
  };
}

export const hexEscape = (text) => Buffer.from(text).toString("hex").replace(/../g, "\\$&");

export const textFrom = (units, minLength, maxLength) =>
  fc.string({ unit: fc.constantFrom(...units), minLength, maxLength });

// Few letters, so that generated DNs often collide. None is one that OpenLDAP and RFC 4518 treat differently.
const dnValue = textFrom([...'aAb éÉжЖ山,+;"\\<=#', "e\u0301", "ａ"], 1, 3);

const spelledValue = fc.tuple(dnValue, fc.constantFrom("backslash", "hex", "quotes")).map(([value, style]) => {
  if (style === "hex") return hexEscape(value);
  if (style === "quotes") return `"${value.replace(/["\\]/g, "\\$&")}"`;
  return value.replace(/[,+;"\\<#]|^ | $/g, "\\$&");
});

const gap = fc.constantFrom("", "", " ");
const ava = (...types) => fc.tuple(gap, fc.constantFrom(...types), gap, fc.constant("="), gap, spelledValue, gap);
const cn = ava("cn", "CN", "commonName", "2.5.4.3");
const caseExact = ava("labeledURI", "LABELEDURI");
const plus = fc.constant("+");
const rdn = fc
  .oneof({ arbitrary: cn, weight: 4 }, caseExact, fc.tuple(cn, plus, caseExact), fc.tuple(caseExact, plus, cn))
  .map((parts) => parts.flat().join(""));

/** Valid DNs, in every spelling that OpenLDAP reads. */
export const spelledDn = fc
  .tuple(fc.array(rdn, { minLength: 1, maxLength: 2 }), fc.constantFrom(",", ";"))
  .map(([rdns, separator]) => rdns.join(separator));

/** Texts made of the parts of DNs. Many are not valid. */
export const dnLikeText = fc
  .array(
    fc.tuple(
      fc.constantFrom("cn=", "OU=", "uid=", "dc=", "o=", "cn =", "userid=", "cn", ""),
      fc.oneof(textFrom([..."aZ1 .@"], 1, 4), textFrom([...'aZ ,+;"\\<>=#', "\\2c", "é"], 0, 3)),
    ),
    { minLength: 1, maxLength: 3 },
  )
  .map((rdns) => rdns.map((parts) => parts.join("")).join(","));

/** Filters that join the given items with AND, OR and NOT. */
export function filtersOf(item) {
  return fc.letrec((tie) => ({
    filter: fc.oneof(
      { maxDepth: 3, depthSize: "large" },
      { arbitrary: item, weight: 3 },
      tie("filter").map((filter) => `(!${filter})`),
      fc
        .tuple(fc.constantFrom("&", "|"), fc.array(tie("filter"), { maxLength: 3 }))
        .map(([operator, filters]) => `(${operator}${filters.join("")})`),
    ),
  })).filter;
}
