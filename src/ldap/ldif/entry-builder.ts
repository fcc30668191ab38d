import type { DnKey } from "../dn/dn.js";
import { type Attribute, type Entry, MAX_ENTRY_BYTES, MAX_ENTRY_VALUES } from "../entry.js";
import type { AttributeName } from "./attribute-names.js";
import { LdifError } from "./ldif-error.js";

const MAX_ATTRIBUTES = 10_000;

/** Gathers one entry's values by attribute, wherever they stand in the record and however the name is spelled. */
export class EntryBuilder {
  readonly entry: Entry;
  private readonly attributes = new Map<string, Attribute>();
  private valueCount = 0;
  /** A lower bound on the entry's encoded size. The caller must check the exact size. */
  private leastBytes: number;

  constructor(
    dn: string,
    readonly key: DnKey,
    readonly line: number,
  ) {
    this.entry = { dn, attributes: [] };
    this.leastBytes = dn.length;
  }

  add(name: AttributeName, value: string | Buffer): void {
    const attribute = this.attributes.get(name.key) ?? this.addAttribute(name);
    if (typeof value === "string" && !name.isBinary && attribute.binaryValues.length === 0) {
      attribute.values.push(value);
    } else {
      for (const earlier of attribute.values.splice(0)) attribute.binaryValues.push(Buffer.from(earlier));
      attribute.binaryValues.push(typeof value === "string" ? Buffer.from(value) : value);
    }
    this.leastBytes += value.length;
    if (this.leastBytes > MAX_ENTRY_BYTES) this.refuse("16 MiB");
    if (++this.valueCount > MAX_ENTRY_VALUES) this.refuse("1,000,000 values");
  }

  private addAttribute(name: AttributeName): Attribute {
    const attribute: Attribute = { name: name.text, values: [], binaryValues: [] };
    this.attributes.set(name.key, attribute);
    this.leastBytes += name.text.length;
    if (this.entry.attributes.push(attribute) > MAX_ATTRIBUTES) this.refuse("10,000 attributes");
    return attribute;
  }

  private refuse(limit: string): never {
    throw new LdifError(this.line, `the entry is above the limit of ${limit}`);
  }
}
