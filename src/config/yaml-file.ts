import {
  type Document,
  type ErrorCode,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  parseDocument,
  visit,
  type YAMLError,
} from "yaml";
import { ConfigError } from "./config-error.js";
import { readConfigText } from "./config-text.js";
import { printable, quote } from "./quote.js";

/** What is wrong with the value at `path`, a series of keys and list positions. */
export interface Fault {
  path: (string | number)[];
  cause: string;
}

const MAX_KEYS = 10_000;
const MAX_FAULTS_SHOWN = 5;
const LINE_END = /\r+\n?|\n/g;

const SYNTAX_CAUSES: Partial<Record<ErrorCode, string>> = {
  MULTIPLE_DOCS: 'a second YAML document starts here; remove the "---"',
  NON_STRING_KEY: 'a key must be plain text; quote a value that starts with "[" or "{"',
  TAB_AS_INDENT: "a tab is used to indent; YAML needs spaces",
  TAG_RESOLVE_FAILED: 'YAML tags are not supported; quote a value that starts with "!"',
};

/** A YAML file that knows the line of each key. */
export class YamlFile {
  private readonly lines = new LineCounter();
  private readonly document: Document;

  static read(path: string): YamlFile {
    return new YamlFile(printable(path), readConfigText(path));
  }

  constructor(
    private readonly name: string,
    private readonly text: string,
  ) {
    // The failsafe schema leaves scalars as text, so that a level named 007 or "no" keeps its name.
    this.document = parseDocument(text.replace(LINE_END, "\n"), {
      schema: "failsafe",
      customTags: ["null"],
      merge: true,
      stringKeys: true,
      // `checkKeys` finds duplicates instead, because the library's check is quadratic and does not name the key.
      uniqueKeys: false,
      prettyErrors: false,
      lineCounter: this.lines,
    });
  }

  /** Mappings, lists, text and nulls. An empty file is an empty mapping. */
  content(): unknown {
    const problem = this.document.errors[0] ?? this.document.warnings[0];
    if (problem !== undefined) throw new ConfigError(`${this.locationOf(problem.pos[0])}: ${this.explain(problem)}`);
    this.checkKeys();
    this.spellOutNullLevels();
    try {
      return this.document.toJS() ?? {};
    } catch (error) {
      // Only aliases and merges fail this late.
      throw new ConfigError(`${this.name}: not valid YAML: ${printable((error as Error).message)}`);
    }
  }

  errorFor(faults: Fault[]): ConfigError {
    const shown = faults.slice(0, MAX_FAULTS_SHOWN).map(({ path, cause }) => {
      const key = path.length > 0 ? formatPath(path) : "the file";
      return `${this.locationOf(this.offsetOf(path))}: ${key}: ${printable(cause)}`;
    });
    if (faults.length > shown.length) shown.push(`and ${faults.length - shown.length} more`);
    return new ConfigError(shown.join(" | "));
  }

  /** In `type: null` and `name: null`, the user means the text "null" (a level type or name), not a missing value. */
  private spellOutNullLevels(): void {
    visit(this.document, {
      Pair(_, { key, value }) {
        const takesWord = isScalar(key) && (key.value === "type" || key.value === "name");
        if (takesWord && isScalar(value) && value.value === null && value.source) value.value = "null";
      },
    });
  }

  private explain({ code, message, pos }: YAMLError): string {
    const line = this.text.split(LINE_END)[this.lines.linePos(pos[0]).line - 1];
    if (line?.includes("\u00a0")) return "holds a no-break space; YAML needs plain ones";
    return SYNTAX_CAUSES[code] ?? `not valid YAML: ${printable(message.slice(0, 200))}`;
  }

  private checkKeys(): void {
    visit(this.document, {
      Map: (_, { items, range }) => {
        if (items.length > MAX_KEYS) {
          throw new ConfigError(
            `${this.locationOf(range?.[0] ?? 0)}: has ${items.length} keys; the limit is ${MAX_KEYS}`,
          );
        }
        const seen = new Set<string>();
        for (const { key } of items) {
          if (!isScalar(key)) continue;
          const name = key.source ?? "";
          // zod would silently ignore __proto__.
          if (seen.has(name) || name === "__proto__") {
            const cause = seen.has(name) ? " is given twice" : ": unknown key";
            throw new ConfigError(`${this.locationOf(key.range?.[0] ?? 0)}: ${formatPath([name])}${cause}`);
          }
          seen.add(name);
        }
      },
    });
  }

  /** Where the key or item at `path` starts; if it is missing, where its nearest parent does. */
  private offsetOf(path: Fault["path"]): number {
    const step = path.at(-1);
    if (step === undefined) return 0;
    const parentPath = path.slice(0, -1);
    const parent = this.document.getIn(parentPath, true);
    let node: unknown;
    if (isMap(parent)) node = parent.items.find(({ key }) => isScalar(key) && key.value === step)?.key;
    if (isSeq(parent)) node = parent.get(step, true);
    return isNode(node) && node.range ? node.range[0] : this.offsetOf(parentPath);
  }

  private locationOf(offset: number): string {
    return `${this.name}:${Math.max(1, this.lines.linePos(offset).line)}`;
  }
}

function formatPath(path: Fault["path"]): string {
  const steps = path.map((step) => {
    if (typeof step === "number") return `[${step}]`;
    return /^[\w-]{1,64}$/.test(step) ? `.${step}` : `.${quote(step)}`;
  });
  return steps.join("").replace(/^\./, "");
}
