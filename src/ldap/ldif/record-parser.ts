import { copyString } from "../copy-string.js";
import { type DnKey, dnKey } from "../dn/dn.js";
import type { Entry } from "../entry.js";
import { LdapError } from "../ldap-error.js";
import type { Schema } from "../schema/schema.js";
import { type AttributeName, AttributeNames } from "./attribute-names.js";
import { EntryBuilder } from "./entry-builder.js";
import { LdifError } from "./ldif-error.js";
import type { LineSink } from "./line-unfolder.js";
import type { ValueDecoder } from "./value-decoder.js";
import type { Warnings } from "./warnings.js";

export interface LdifRecord {
  /** Where its "dn:" stands. */
  line: number;
  entry: Entry;
  key: DnKey;
}

/** Turns unfolded lines into entries, and checks the lines that tools write between them. */
export class RecordParser implements LineSink {
  entryCount = 0;
  private records: LdifRecord[] = [];
  private readonly names: AttributeNames;
  private builder: EntryBuilder | undefined;
  /** Inside a search result or reference of ldapsearch, whose further lines vary with the controls used. */
  private inSearchReport = false;
  /** Where the entry has a "changetype:" among its attributes; zero if nowhere. */
  private lateChangeTypeLine = 0;
  /** Past "changetype: add", from where every line is an attribute, whatever its name. */
  private isAdd = false;

  constructor(
    private readonly schema: Schema,
    private readonly decoder: ValueDecoder,
    private readonly warnings: Warnings,
  ) {
    this.names = new AttributeNames(schema, warnings);
  }

  /** The entries completed since the last call. */
  takeRecords(): LdifRecord[] {
    const { records } = this;
    this.records = [];
    return records;
  }

  addLine(text: string, line: number): void {
    const colon = text.indexOf(":");
    if (colon < 0) throw new LdifError(line, 'has no colon; a line is "name: value", or starts with a space if folded');
    const name = this.names.read(text.slice(0, colon), line);
    const { builder } = this;
    const isInHead = !this.isAdd && builder?.entry.attributes.length === 0;
    if (builder === undefined) {
      this.readBetweenEntries(name, this.decoder.text(text, colon, line), line);
    } else if (name.keyword === "dn") {
      throw new LdifError(line, 'a second "dn:" in one record; put an empty line, with no spaces on it, before it');
    } else if (isInHead && name.keyword === "changetype") {
      checkChangeType(this.decoder.text(text, colon, line), line);
      this.isAdd = true;
    } else if (isInHead && name.keyword === "control" && isControl(text)) {
      checkControl(text, line);
    } else {
      if (name.keyword === "changetype" && !this.isAdd) this.lateChangeTypeLine = line;
      builder.add(name, this.decoder.value(text, colon, line));
    }
  }

  endRecord(): void {
    const { builder } = this;
    this.inSearchReport = false;
    if (builder === undefined) return;
    if (this.lateChangeTypeLine > 0 && !isChangeLogEntry(builder.entry)) {
      throw new LdifError(this.lateChangeTypeLine, '"changetype:" must come right after "dn:"');
    }
    this.records.push({ line: builder.line, entry: builder.entry, key: builder.key });
    this.entryCount++;
    this.builder = undefined;
    this.lateChangeTypeLine = 0;
    this.isAdd = false;
  }

  private readBetweenEntries({ keyword }: AttributeName, value: string, line: number): void {
    switch (keyword) {
      case "dn":
        // Copy the DN: the key may be this same string, and would keep the whole chunk in memory while it is cached.
        this.startEntry(copyString(value), line);
        return;
      case "version":
        if (value.trim() !== "1") throw new LdifError(line, "only LDIF version 1 is supported");
        return;
      case "search":
        break;
      case "result":
        checkSearchResult(value, line);
        break;
      case "ref":
        this.warnings.add(line, "a search reference is not followed; the entries behind it are not in this file");
        break;
      default:
        if (this.inSearchReport) return;
        throw new LdifError(line, 'a record must start with "dn:"; is there an empty line inside an entry?');
    }
    this.inSearchReport = true;
  }

  private startEntry(dn: string, line: number): void {
    try {
      this.builder = new EntryBuilder(dn, dnKey(dn, this.schema), line);
    } catch (error) {
      throw error instanceof LdapError ? new LdifError(line, `the DN is not valid: ${error.message}`) : error;
    }
  }
}

function checkChangeType(value: string, line: number): void {
  const type = value.trim().toLowerCase();
  if (type === "add") return;
  const what = /^(delete|modify|modrdn|moddn)$/.test(type) ? `"changetype: ${type}"` : "this changetype";
  throw new LdifError(line, `${what} is not supported; only whole entries and "changetype: add" can be loaded`);
}

/** An attribute may be called "control" too, but a control starts with an OID. */
function isControl(text: string): boolean {
  return /^control *: *\d+\.\d/i.test(text);
}

function checkControl(text: string, line: number): void {
  if (/^control *: *[\d.]+ +true/i.test(text)) throw new LdifError(line, "a critical control is not supported");
}

/** The entries below cn=changelog have a real attribute called changeType. */
function isChangeLogEntry({ attributes }: Entry): boolean {
  return attributes.some(({ name }) => /^(changeNumber|targetDn)$/i.test(name));
}

/** A search that hit a limit or failed leaves a file that looks whole. */
function checkSearchResult(value: string, line: number): void {
  const [result = "no result code", code] = /^(\d{1,5})\b[A-Za-z ]{0,60}/.exec(value) ?? [];
  if (code === "0") return;
  throw new LdifError(
    line,
    `the search that wrote this file ended with "${result.trim()}", so entries may be missing; ` +
      "repeat the search, or delete this line to load the file as it is",
  );
}
