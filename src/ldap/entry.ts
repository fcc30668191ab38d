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

export const MAX_ENTRY_BYTES: number = 16 * 2 ** 20;
