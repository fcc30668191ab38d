// RFC 4518: how two strings are made comparable. Unlike there, "prohibited" characters (private use, unassigned)
// stand for themselves, because real directories hold them and an entry must stay reachable.
import type { SubstringPosition } from "../matching-rule.js";

const PRINTABLE_ASCII = /^[ -~]*$/;
const MAPPED_TO_SPACE = /[\t-\r\u0085\p{Z}]/gu;
const MAPPED_TO_NOTHING = /[\p{Cc}\p{Cf}\u1806\ufffc]|\u034f|[\u180b-\u180d]|[\ufe00-\ufe0f]/gu;
const THIRTY_MARKS_BEFORE_ANOTHER = /[\p{M}\uff9e\uff9f]{30}(?=[\p{M}\uff9e\uff9f])/gu;
const ALL_BUT_DOTLESS_I = /[^ı]+/g;
// A space that carries a combining mark is a character like any other.
const SPACE = / (?!\p{M})/u;
const SPACE_OR_HYPHEN = /[ \-\u058a\u2010\u2212](?!\p{M})/gu;

/** Maps characters, folds case if asked, and normalizes to NFKC (sections 2.2 and 2.3). */
export function prepare(text: string, ignoreCase: boolean): string {
  if (PRINTABLE_ASCII.test(text)) return ignoreCase ? text.toLowerCase() : text;
  const mapped = text
    .replace(MAPPED_TO_SPACE, " ")
    .replace(MAPPED_TO_NOTHING, "")
    // Sorting a run of marks takes quadratic time, so break up runs longer than any language has (Unicode annex 15).
    .replace(THIRTY_MARKS_BEFORE_ANOTHER, "$&\u034f");
  return (ignoreCase ? foldCase(mapped.normalize("NFKD")) : mapped).normalize("NFKC");
}

/**
 * JavaScript has no Unicode case folding. Converting to upper case and back makes the same letters equal ("ß", "ẞ" and
 * "ss"), with two exceptions that are handled here: it would make "ı" equal to "i", and it chooses between "σ" and "ς"
 * by the position in the word.
 */
function foldCase(text: string): string {
  return text.replace(ALL_BUT_DOTLESS_I, (run) => run.toLowerCase().toUpperCase().toLowerCase()).replaceAll("ς", "σ");
}

/** Drops outer spaces and keeps one of each inner run. A value of spaces alone becomes one space. */
export function squeezeSpaces(prepared: string): string {
  return (prepared.includes(" ") ? wordsOf(prepared).join(" ") : prepared) || " ";
}

/** Gives each word a space of its own on both sides, so that two substrings can each claim one (section 2.6.1). */
export function spreadSpaces(prepared: string): string {
  return ` ${wordsOf(prepared).join("  ")} `;
}

/** Shapes a substring to be looked for in the result of `spreadSpaces`. */
export function spreadSubstringSpaces(prepared: string, position: SubstringPosition): string {
  const words = wordsOf(prepared);
  if (words.length === 0) return " ";
  const before = position === "initial" || prepared.search(SPACE) === 0 ? " " : "";
  const after = position === "final" || prepared.endsWith(" ") ? " " : "";
  return before + words.join("  ") + after;
}

/** Section 2.6.3, for telephone numbers. */
export function dropSpacesAndHyphens(prepared: string): string {
  return prepared.replace(SPACE_OR_HYPHEN, "");
}

function wordsOf(prepared: string): string[] {
  return prepared.split(SPACE).filter((word) => word !== "");
}
