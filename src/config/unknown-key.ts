const MAX_KEY_LENGTH = 64;

/** Says that `key` is unknown, and which of the `known` keys was probably meant. */
export function explainUnknownKey(key: string, known: string[]): string {
  const typed = simplify(key.slice(0, MAX_KEY_LENGTH));
  const [closest] = known
    .map((name) => ({ name, edits: editDistance(typed, simplify(name)) }))
    .filter(({ name, edits }) => edits <= Math.min(2, name.length / 2))
    .sort((a, b) => a.edits - b.edits);
  return closest ? `unknown key; did you mean ${closest.name}?` : `unknown key; the keys here are ${known.join(", ")}`;
}

/** Makes maxSize, max-size and max_size alike. */
function simplify(key: string): string {
  return key.toLowerCase().replace(/[^a-z0-9]/g, "");
}

/** The Levenshtein distance. */
function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, column) => column);
  for (const letter of from) {
    let left = Infinity;
    row = row.map((above, column, previous) => {
      const diagonal = previous[column - 1] ?? Infinity;
      left = Math.min(above + 1, left + 1, diagonal + (letter === to[column - 1] ? 0 : 1));
      return left;
    });
  }
  return row.at(-1) ?? 0;
}
