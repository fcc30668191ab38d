import type { AttributeValue } from "./attribute-value.js";

/** A directory entry, shaped like the `Entry` message. */
export interface Entry {
  dn: string;
  attributes: Attribute[];
}

/** At most one of the two lists holds values. */
export interface Attribute {
  /** The type with its options, such as "cn;lang-de". */
  name: string;
  values: string[];
  binaryValues: Buffer[];
}

/** What a filter needs of an entry. An `Entry` will do, and so will something that decodes only what is read. */
export interface EntryView {
  readonly dn: string;
  readonly attributes: Iterable<AttributeView>;
}

export interface AttributeView {
  readonly name: string;
  readonly values: Iterable<AttributeValue>;
  readonly binaryValues?: Iterable<Buffer>;
  /** A short cut: true only if a value has exactly these bytes. False says nothing. */
  plainlyHolds?(value: Buffer): boolean;
}

export const MAX_ENTRY_BYTES: number = 16 * 2 ** 20;
