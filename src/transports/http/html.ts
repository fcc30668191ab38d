/** Text that is already HTML. */
export class Html {
  constructor(readonly source: string) {}
}

type Part = Html | string | number | undefined | false | readonly Part[];

/** A template in which every value that is not `Html` stays text, in an element or in a quoted attribute. */
export function html(literals: TemplateStringsArray, ...parts: Part[]): Html {
  return new Html(literals.map((literal, i) => literal + sourceOf(parts[i])).join(""));
}

function sourceOf(part: Part): string {
  if (part instanceof Html) return part.source;
  if (part === undefined || part === false) return "";
  if (typeof part === "object") return part.map(sourceOf).join("");
  return String(part).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
