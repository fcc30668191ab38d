/** Returns where the piece first ends in `text`, looking from `from` on; -1 if it is not there. */
type Finder = (text: string, from: number) => number;

// At worst `indexOf` takes the product of the two lengths, which is harmless only for a short piece.
const MAX_NATIVE_PIECE_LENGTH = 32;

/** Tests that a text starts with `initial`, ends with `final`, and holds the others between, in order and apart. */
export function substringTest(initial: string, any: readonly string[], final: string): (text: string) => boolean {
  const pieces = any.map((piece) => (piece.length > MAX_NATIVE_PIECE_LENGTH ? linearFinder(piece) : piece));
  return (text) => {
    if (!text.startsWith(initial) || !text.endsWith(final)) return false;
    // The earliest place for each piece leaves the most room for the rest, so there is never a need to go back.
    let at = initial.length;
    for (const piece of pieces) {
      at = typeof piece === "string" ? endOf(piece, text, at) : piece(text, at);
      if (at < 0) return false;
    }
    return at <= text.length - final.length;
  };
}

function endOf(piece: string, text: string, from: number): number {
  const start = text.indexOf(piece, from);
  return start < 0 ? -1 : start + piece.length;
}

/** Knuth, Morris and Pratt, "Fast pattern matching in strings" (1977). */
function linearFinder(piece: string): Finder {
  // The failure function: for each matched length, the length that still matches after a mismatch.
  const fallback = new Int32Array(piece.length + 1);
  const advance = (matched: number, code: number): number => {
    let length = matched;
    while (length > 0 && piece.charCodeAt(length) !== code) length = fallback[length] ?? 0;
    return piece.charCodeAt(length) === code ? length + 1 : 0;
  };
  for (let at = 1; at < piece.length; at++) fallback[at + 1] = advance(fallback[at] ?? 0, piece.charCodeAt(at));

  return (text, from) => {
    for (let at = from, matched = 0; at < text.length; at++) {
      matched = advance(matched, text.charCodeAt(at));
      if (matched === piece.length) return at + 1;
    }
    return -1;
  };
}
