const MAX_WARNINGS = 20;

/** Passes on a file's first warnings and counts the rest, so that a million bad values do not flood the log. */
export class Warnings {
  private count = 0;
  private lastLine = 0;
  private readonly given = new Set<string>();

  constructor(private readonly report: (line: number, message: string) => void) {}

  add(line: number, message: string): void {
    this.lastLine = line;
    if (++this.count <= MAX_WARNINGS) this.report(line, message);
  }

  /**
   * Reports a message only the first time. Use it for a problem of the whole file, with `line` as the first example.
   */
  addOnce(line: number, message: string): void {
    if (this.given.has(message)) return;
    this.given.add(message);
    this.add(line, message);
  }

  end(): void {
    if (this.count <= MAX_WARNINGS) return;
    this.report(this.lastLine, `warnings not shown, up to this line: ${this.count - MAX_WARNINGS}`);
  }
}
