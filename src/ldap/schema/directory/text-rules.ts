// Servers compare text differently. slapd lowers case by an old Unicode table and normalizes to NFKC. 389 has a table of
// its own and does not normalize. Others follow RFC 4518. A loose rule equates what any of them equates, and a strict
// rule only what all of them do.
import type { AttributeValue } from "../../attribute-value.js";
import type { MatchingRule, SubstringPosition } from "../../matching-rule.js";
import { caseExactMatch, caseIgnoreMatch, fromText } from "../standard-rules.js";
import { prepare, spreadSpaces, spreadSubstringSpaces, squeezeSpaces } from "../string-preparation.js";

/** Two rules between which every server's own lies. A value that one of them cannot read leaves a test in doubt. */
export interface RuleBounds {
  readonly loose: MatchingRule;
  readonly strict: MatchingRule;
}

const PRINTABLE_ASCII = /^[ -~]*$/;
/** The capitals that slapd and 389 both pair with their small letters: most Latin, Greek, Cyrillic and Armenian ones. */
const AGREED_CAPITALS =
  /[A-Z\u00c0-\u00de\u0100-\u012e\u0132-\u017d\u01a0\u01af\u0386-\u03ab\u0401-\u040c\u040e-\u042f\u0490-\u04be\u0531-\u0556\u1e00-\u1e94\u1ea0-\u1ef8]/g;
/** What is left, after folding, of the letters that slapd or 389 pair in a way that Unicode does not. */
const ODDLY_PAIRED = /[ıɘⴀ-ⴥ]|\u0307/;
const GEORGIAN_SMALL_TO_MKHEDRULI = 0x10d0 - 0x2d00;
/** Marks, and the Hangul letters that join a syllable. */
const COMBINING = /[\p{M}\u1160-\u11ff\u3131-\u318e\uff9e-\uffdc]/u;
const BEFORE_COMBINING = new RegExp(`(?=${COMBINING.source})`, "u");
/** Each combining character is folded by itself, which would take too long for a huge value. */
const MAX_SPLIT_LENGTH = 4096;
const CONTROL = /\p{Cc}/u;
const NOT_IN_A_PIECE = /[\p{Cc}\p{Cf}]|(?! )\p{Z}|^ | $/u;

export const CASE_IGNORE: RuleBounds = equalityBounds(caseIgnoreMatch, true);
export const CASE_EXACT: RuleBounds = equalityBounds(caseExactMatch, false);
export const CASE_IGNORE_SUBSTRINGS: RuleBounds = substringBounds("caseIgnoreSubstringsMatch", true);
export const CASE_EXACT_SUBSTRINGS: RuleBounds = substringBounds("caseExactSubstringsMatch", false);

function equalityBounds(standard: MatchingRule, ignoreCase: boolean): RuleBounds {
  const { name, syntax } = standard;
  const piece = (text: string, position: SubstringPosition): string =>
    spreadSubstringSpaces(fold(text, ignoreCase), position);
  return {
    // It keeps an order and substrings, so that a schema made of loose rules can stand in for the standard one.
    loose: {
      ...standard,
      normalize: (value) => fromText(value, (text) => looseForm(text, ignoreCase)),
      substrings: {
        searchable: spreadSpaces,
        piece: (value, position) => fromText(value, (text) => piece(text, position)),
      },
    },
    strict: { name, syntax, normalize: (value) => fromText(value, (text) => strictForm(text, ignoreCase)) },
  };
}

/** Pieces have no spaces at their edges, so they can be looked for in the forms as they are. */
function substringBounds(name: string, ignoreCase: boolean): RuleBounds {
  const searchable = (form: string): string => form;
  const loosePiece = (text: string): string | undefined => {
    const form = looseForm(text, ignoreCase);
    return !NOT_IN_A_PIECE.test(text) && form !== " " && form === uncomposedForm(text, ignoreCase) ? form : undefined;
  };
  // slapd would join a letter to the mark after it, and in 389 an asterisk does not match a line feed.
  const strict = (value: AttributeValue): string | undefined =>
    fromText(value, (text) =>
      PRINTABLE_ASCII.test(text) || (!CONTROL.test(text) && isNormalized(text) && isNormalized(text.toLowerCase()))
        ? strictForm(text, ignoreCase)
        : undefined,
    );
  return {
    loose: {
      name,
      syntax: "string",
      // 389 finds "e" in an "e" with a combining accent, and slapd finds "é" there, so both forms are searched.
      normalize: (value) => fromText(value, (text) => uncomposedForm(text, ignoreCase)),
      implies: (form) => (COMBINING.test(form) ? [looseForm(form, ignoreCase)] : []),
      substrings: { searchable, piece: (value) => fromText(value, loosePiece) },
    },
    strict: { name, syntax: "string", normalize: strict, substrings: { searchable, piece: strict } },
  };
}

function strictForm(text: string, ignoreCase: boolean): string {
  return squeezeSpaces(ignoreCase ? lowerAgreedCapitals(text) : text);
}

export function lowerAgreedCapitals(text: string): string {
  if (PRINTABLE_ASCII.test(text)) return text.toLowerCase();
  return text.replace(AGREED_CAPITALS, (capital) => capital.toLowerCase());
}

function looseForm(text: string, ignoreCase: boolean): string {
  return squeezeEverySpace(fold(text, ignoreCase));
}

/** Like `looseForm`, but a combining character stays apart from the letter before it. */
function uncomposedForm(text: string, ignoreCase: boolean): string | undefined {
  if (PRINTABLE_ASCII.test(text) || !COMBINING.test(text)) return looseForm(text, ignoreCase);
  if (text.length > MAX_SPLIT_LENGTH) return undefined;
  const parts = text.split(BEFORE_COMBINING).map((part) => fold(part, ignoreCase));
  return squeezeEverySpace(parts.join(""));
}

function fold(text: string, ignoreCase: boolean): string {
  const prepared = prepare(text, ignoreCase);
  if (!ignoreCase || !ODDLY_PAIRED.test(prepared)) return prepared;
  // slapd lowers "İ" to "i" and 389 to "ı". 389 also lowers "Ǝ" to "ɘ", and old Georgian capitals to modern letters.
  return prepared
    .normalize("NFD")
    .replace(/[iı]\p{M}{0,30}/gu, (letter) => `i${letter.slice(1).replaceAll("\u0307", "")}`)
    .replaceAll("ɘ", "ǝ")
    .replace(/[ⴀ-ⴥ]/g, (letter) => String.fromCharCode(letter.charCodeAt(0) + GEORGIAN_SMALL_TO_MKHEDRULI))
    .normalize("NFC");
}

/** Unlike RFC 4518, servers make no exception for a space that carries a combining mark. */
function squeezeEverySpace(text: string): string {
  return (text.includes(" ") ? text.replace(/ {2,}/g, " ").trim() : text) || " ";
}

function isNormalized(text: string): boolean {
  // `prepare` guards against the long runs of marks that make normalizing slow.
  return prepare(text, false) === text;
}
