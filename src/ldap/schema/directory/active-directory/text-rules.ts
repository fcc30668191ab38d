// Windows compares text by sort keys that ignore case, accents, width and the kind of kana ([MS-ADTS] section 6.5.1), and
// in which some characters have no weight. Samba ignores only case and repeated spaces.
import type { AttributeValue } from "../../../attribute-value.js";
import type { MatchingRule } from "../../../matching-rule.js";
import { caseExactMatch, caseIgnoreMatch, fromText } from "../../standard-rules.js";
import { prepare } from "../../string-preparation.js";
import { lowerAgreedCapitals, type RuleBounds } from "../text-rules.js";

/** Characters that both servers give a weight, and whose variants `looseForm` knows. */
export const FAMILIAR_TEXT: RegExp =
  /^[ -~\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u017e\u0386\u0388-\u03ce\u0401-\u045f\u1e00-\u1e95\u1ea0-\u1ef9\u4e00-\u9fa5]*$/;

const PRINTABLE_ASCII = /^[ -~]*$/;
/** Plain letters, each followed by the variants that Windows may take for it and that Unicode does not decompose. */
const VARIANTS = `a:ⱥ ae:æ b:ƀɓƃƅ c:ƈȼɕɔ d:đðɖɗƌƍȡ dz:ʣʤʥ e:ǝəɛɇɘ f:ƒ g:ǥɠɡɣ h:ħɦɧ hv:ƕ i:ıɨɩ j:ȷɉʝ k:ƙĸ l:łƚƛɫɬɭȴ m:ɱɯ
  n:ŋɲɳƞȵ o:øɵ oe:œ oi:ƣ p:ƥ q:ʠɋ r:ɍɼɽɾʀ s:ʂʃƨȿ t:ŧƫƭʈȶⱦ th:þ ts:ʦ u:ʉʊ v:ʋ w:ƿ y:ƴɏ z:ƶȥʐʑʒɀ г:ґ כ:ך מ:ם נ:ן פ:ף צ:ץ
  あ:ぁ い:ぃ う:ぅ え:ぇ お:ぉ つ:っ や:ゃ ゆ:ゅ よ:ょ わ:ゎ か:ゕ け:ゖ ':‘’ʼ`;
const PLAIN_LETTERS = new Map(
  VARIANTS.split(/\s+/).flatMap((list) => {
    const [plain = "", variants = ""] = list.split(":");
    return [...variants].map((variant): [string, string] => [variant, plain]);
  }),
);
const KATAKANA = /[\u30a1-\u30f6]/g;
const KATAKANA_TO_HIRAGANA = 0x3041 - 0x30a1;
/** Letters and digits have a weight, unless they are beyond the tables of Windows or are rare Latin ones. */
const WEIGHTED = /^(?!\p{Script=Latin})[\p{Ll}\p{Lu}\p{Lo}\p{Nd}]$/u;

export const UNICODE_STRING: TextBounds = textBounds(caseIgnoreMatch, lowerAgreedCapitals);
/** Samba heeds case in IA5 and printable strings. Microsoft's documents disagree, so the loose rule does not. */
export const CASE_STRING: TextBounds = textBounds(caseExactMatch, (text) => text);

export interface TextBounds {
  readonly equality: RuleBounds;
  readonly substrings: RuleBounds;
}

function textBounds(standard: MatchingRule, strictForm: (text: string) => string): TextBounds {
  const { name, syntax } = standard;
  const loose = (value: AttributeValue): string | undefined => fromText(value, looseForm);
  const familiar = (value: AttributeValue): string | undefined =>
    fromText(value, (text) => (FAMILIAR_TEXT.test(text) ? strictForm(text) : undefined));
  const searched = (normalize: typeof loose): MatchingRule => ({
    name: `${name} substrings`,
    syntax,
    normalize,
    substrings: { searchable: (form) => form, piece: normalize },
  });
  return {
    equality: {
      loose: { ...standard, normalize: loose },
      strict: { name, syntax, normalize: (value) => fromText(value, strictForm) },
    },
    substrings: { loose: searched(loose), strict: searched(familiar) },
  };
}

function looseForm(text: string): string {
  const folded = PRINTABLE_ASCII.test(text) ? text.toLowerCase() : withoutVariants(text);
  return folded.replace(/ {2,}/g, " ").trim() || " ";
}

function withoutVariants(text: string): string {
  return prepare(text, true)
    .normalize("NFD")
    .replace(KATAKANA, (kana) => String.fromCharCode(kana.charCodeAt(0) + KATAKANA_TO_HIRAGANA))
    .replace(/\p{Pd}/gu, "-")
    .replace(/[^ -~]/gu, (each) => PLAIN_LETTERS.get(each) ?? (each.length === 1 && WEIGHTED.test(each) ? each : ""));
}
