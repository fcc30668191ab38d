import { LdapError } from "./ldap-error.js";

/** An error at `index` in a DN or filter. The message counts positions from 1. */
export function errorAt(index: number, cause: string): LdapError {
  return new LdapError(`${cause} at position ${index + 1}`);
}

/** Whether `text` takes more than `maxBytes` as UTF-8. It counts bytes only if the length alone does not decide. */
export function exceedsBytes(text: string, maxBytes: number): boolean {
  return text.length > maxBytes || (text.length * 3 > maxBytes && Buffer.byteLength(text) > maxBytes);
}

const WHITE_SPACE = " \t\r\n";

/** A position in a text that only moves forward. The DN and filter parsers are built on it. */
export class Scanner {
  readonly text: string;
  index = 0;

  constructor(text: string) {
    this.text = text;
  }

  /** The next character, or "" at the end. */
  peek(): string {
    return this.text.charAt(this.index);
  }

  atEnd(): boolean {
    return this.index >= this.text.length;
  }

  /** Moves past `literal` if it comes next. */
  accept(literal: string): boolean {
    if (!this.text.startsWith(literal, this.index)) return false;
    this.index += literal.length;
    return true;
  }

  expect(literal: string): void {
    if (!this.accept(literal)) throw errorAt(this.index, `expected '${literal}'`);
  }

  /** Moves past what a sticky pattern matches here, and returns it; "" if it does not match. */
  take(pattern: RegExp): string {
    const start = this.index;
    pattern.lastIndex = start;
    if (pattern.test(this.text)) this.index = pattern.lastIndex;
    return this.text.slice(start, this.index);
  }

  skipWhiteSpace(): void {
    while (!this.atEnd() && WHITE_SPACE.includes(this.peek())) this.index++;
  }
}

/** Unlike `trimEnd`, leaves Unicode's other spaces, which are part of a value. */
export function trimWhiteSpaceEnd(text: string): string {
  let end = text.length;
  while (end > 0 && WHITE_SPACE.includes(text.charAt(end - 1))) end--;
  return text.slice(0, end);
}
