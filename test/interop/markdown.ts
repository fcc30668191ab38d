export interface Snippet {
  /** As in "README.md:12". */
  place: string;
  /** The nearest heading above it. */
  heading: string;
  language: "sh" | "ts";
  code: string;
  /** The `text` block that follows, with no other block or heading in between. */
  shown?: string;
  /** The HTML comment just above it. */
  note?: string;
}

const HEADING_OR_BLOCK =
  /^#+ (?<title>[^\n]*)|^(?:<!-- (?<note>[^\n]*) -->\n+)?(?<indent> *)```(?<language>\w*)[^\n]*\n(?<body>.*?)^ *```$/gms;

export function snippetsOf(name: string, markdown: string): Snippet[] {
  const snippets: Snippet[] = [];
  let heading = "";
  let previous: Snippet | undefined;
  for (const { groups, index } of markdown.matchAll(HEADING_OR_BLOCK)) {
    const { title, note, indent, language, body } = groups;
    const code = body?.replace(new RegExp(`^${indent}`, "gm"), "");
    heading = title ?? heading;
    if (language === "text" && previous) previous.shown = code;
    const place = `${name}:${markdown.slice(0, index).split("\n").length}`;
    previous = language === "sh" || language === "ts" ? { place, heading, language, code, note } : undefined;
    if (previous) snippets.push(previous);
  }
  return snippets;
}

/** What was printed, in the form a page shows it: where `shown` has "...", any text may stand. */
export function asShown(printed: string, shown: string): string {
  const literals = shown.split("...").map((part) => part.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"));
  return new RegExp(`^${literals.join(".*")}$`, "s").test(printed) ? shown : printed;
}
