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

/** What a filter needs of an entry. An `Entry` satisfies it, and so does a view that decodes values on demand. */
export interface EntryView {
  readonly dn: string;
  readonly attributes: Iterable<AttributeView>;
}

export interface AttributeView {
  readonly name: string;
  readonly values: Iterable<AttributeValue>;
  readonly binaryValues?: Iterable<Buffer>;
  /**
   * An optional fast path. True means that a value has exactly these bytes. After false, the caller must still look.
   */
  hasExactBytes?(value: Buffer): boolean;
}

export const MAX_ENTRY_BYTES: number = 16 * 2 ** 20;

/** Tiny values cost far more memory than their bytes, so the size limit alone does not bound a decoded entry. */
export const MAX_ENTRY_VALUES = 1_000_000;
