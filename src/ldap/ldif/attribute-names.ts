import { isAttributeDescription } from "../attribute-description.js";
import { copyString } from "../copy-string.js";
import type { Schema } from "../schema/schema.js";
import { LdifError } from "./ldif-error.js";
import type { Warnings } from "./warnings.js";

/** What stands before a line's colon. */
export interface AttributeName {
  /** As written. */
  readonly text: string;
  /** In lower case, to compare with LDIF's own words. */
  readonly keyword: string;
  /** The same for every spelling. */
  readonly key: string;
  readonly isBinary: boolean;
}

const MAX_CACHED_NAMES = 4096;
const MAX_CACHED_NAME_LENGTH = 256;
/** Marks an attribute that holds only some of its values, which is how Active Directory returns a large group. */
const PARTIAL_RANGE = /;range=(?!0-\*)/i;

/** Caches attribute names, so that each distinct name in a file is checked and looked up only once. */
export class AttributeNames {
  private readonly known = new Map<string, AttributeName>();

  constructor(
    private readonly schema: Schema,
    private readonly warnings: Warnings,
  ) {}

  read(raw: string, line: number): AttributeName {
    return this.known.get(raw) ?? this.resolve(copyString(raw), line);
  }

  private resolve(raw: string, line: number): AttributeName {
    const text = raw.trimEnd();
    if (!isAttributeDescription(text)) throw new LdifError(line, explainBadName(text));
    if (PARTIAL_RANGE.test(text)) {
      this.warnings.add(line, 'an attribute with ";range=" holds only some of its values; export them all');
    }
    const { schema } = this;
    const name = { text, keyword: text.toLowerCase(), key: schema.attributeKey(text), isBinary: schema.isBinary(text) };
    if (this.known.size >= MAX_CACHED_NAMES) this.known.clear();
    if (raw.length <= MAX_CACHED_NAME_LENGTH) this.known.set(raw, name);
    return name;
  }
}

/** The message does not quote the name: if a folded line lost its leading space, the "name" may be part of a secret. */
function explainBadName(text: string): string {
  if (text.startsWith("\t")) return "starts with a tab; a folded line starts with one space";
  return "has no valid attribute name before its colon; a folded line starts with one space";
}
