const MAX_QUOTED_LENGTH = 100;

/** A user's text in quotes, shortened and fit for a one-line message. */
export function quote(text: string): string {
  const shown = text.length > MAX_QUOTED_LENGTH ? `${text.slice(0, MAX_QUOTED_LENGTH)}...` : text;
  return `"${printable(shown.replaceAll('"', '\\"'))}"`;
}

/** Escapes characters that a terminal would interpret or hide, such as an escape sequence or a no-break space. */
export function printable(text: string): string {
  return text.replace(/(?! )[\p{C}\p{Z}]/gu, (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`);
}
