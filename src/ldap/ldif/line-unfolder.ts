import { LdifError } from "./ldif-error.js";

export interface LineSink {
  /** A whole line, still raw, that is neither empty nor a comment. */
  addLine(text: string, line: number): void;
  endRecord(): void;
}

/** Large enough for a value of the maximum entry size, in base64, on one line. */
const MAX_LINE_LENGTH = 24 * 2 ** 20;
/** Comments and folds count too, since a value keeps the chunk that it was cut from in memory. */
const MAX_RECORD_LENGTH = 64 * 2 ** 20;

const CR = 0x0d;
const SPACE = 0x20;
const HASH = 0x23;

/** Splits raw text into lines, joins the folded ones and drops comments. */
export class LineUnfolder {
  /** The number of the line being read. */
  line = 1;
  /** The start of a line whose end has not arrived. */
  private rest = "";
  /** The line that a fold would continue. Empty at the start of a record. */
  private held = "";
  private heldLine = 0;
  private folds: string[] = [];
  private recordLength = 0;
  /** Until a chunk has a NUL or a CR, no line needs checking for them. */
  private hasSeenNulOrCr = false;

  constructor(
    private readonly sink: LineSink,
    private readonly byteOrderMark: string,
  ) {}

  write(chunk: string): void {
    this.hasSeenNulOrCr ||= chunk.includes("\0") || chunk.includes("\r");
    let start = 0;
    for (let end = chunk.indexOf("\n"); end >= 0; end = chunk.indexOf("\n", start)) {
      this.take(this.rest + chunk.slice(start, end));
      this.rest = "";
      this.line++;
      start = end + 1;
    }
    this.rest += chunk.slice(start);
    // Join after every chunk, so that a line with millions of folds is not kept as millions of strings.
    this.joinFolds();
    if (this.rest.length > MAX_LINE_LENGTH) {
      this.checkCharacters(this.rest);
      throw lineTooLong(this.line);
    }
  }

  end(): void {
    this.take(this.rest);
    this.take("");
  }

  private take(withEnd: string): void {
    let end = withEnd.length;
    // Strip every trailing CR: a file that was converted to CRLF twice has more than one.
    while (end > 0 && withEnd.charCodeAt(end - 1) === CR) end--;
    let text = end === withEnd.length ? withEnd : withEnd.slice(0, end);
    // A byte-order mark can start any line, because files get joined with cat.
    if (text.charCodeAt(0) === this.byteOrderMark.charCodeAt(0) && text.startsWith(this.byteOrderMark)) {
      text = text.slice(this.byteOrderMark.length);
    }

    if (text.charCodeAt(0) !== SPACE) {
      this.release();
      this.held = text;
      this.heldLine = this.line;
    } else if (this.held !== "") {
      this.folds.push(text.slice(1));
    } else if (/[^ \t]/.test(text)) {
      throw new LdifError(this.line, "starts with a space but has no line to continue; remove the indentation");
    }

    if (this.held === "") {
      this.recordLength = 0;
      this.sink.endRecord();
      return;
    }
    this.checkCharacters(text);
    this.recordLength += withEnd.length + 1;
    if (this.recordLength > MAX_RECORD_LENGTH) {
      throw new LdifError(this.line, "the record's text is above the limit of 64 MiB; an entry holds at most 16 MiB");
    }
  }

  private release(): void {
    this.joinFolds();
    if (this.held !== "" && this.held.charCodeAt(0) !== HASH) this.sink.addLine(this.held, this.heldLine);
  }

  private joinFolds(): void {
    if (this.folds.length > 0) {
      this.held += this.folds.join("");
      this.folds = [];
    }
    if (this.held.length > MAX_LINE_LENGTH) throw lineTooLong(this.heldLine);
  }

  private checkCharacters(text: string): void {
    if (!this.hasSeenNulOrCr) return;
    if (text.includes("\0")) {
      throw new LdifError(this.line, "holds a NUL byte; the file is damaged, mixes encodings or is not LDIF");
    }
    if (text.includes("\r")) {
      throw new LdifError(
        this.line,
        "holds a carriage return with no line feed; save the file with LF or CRLF line ends",
      );
    }
  }
}

function lineTooLong(line: number): LdifError {
  return new LdifError(line, "the line is above the limit of 24 MiB; an entry holds at most 16 MiB");
}
