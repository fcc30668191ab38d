/** Steps through fields that are all length-delimited and numbered below 16, as those of an entry are. */
export class FieldCursor {
  /** The tag of the field that `next` found. Its content lies between `start` and `end`. */
  tag = 0;
  start = 0;
  end = 0;

  constructor(private readonly bytes: Uint8Array) {}

  /** Moves to the next field. Returns false if it is not a field of that kind, or does not end by `limit`. */
  next(limit: number): boolean {
    const { bytes } = this;
    let at = this.end + 1;
    let length = 0;
    for (let shift = 0; ; shift += 7) {
      if (at >= limit || shift > 21) return false;
      const byte = bytes[at++] as number;
      length |= (byte & 0x7f) << shift;
      if (byte < 0x80) break;
    }
    const tag = bytes[this.end] as number;
    if ((tag & 0x87) !== 2 || at + length > limit) return false;
    this.tag = tag;
    this.start = at;
    this.end = at + length;
    return true;
  }

  /** Makes `next` step through the fields inside the current one, and returns their limit. */
  enter(): number {
    const { start, end } = this;
    this.end = start;
    return end;
  }
}

export const FIELD_1 = 0x0a;
export const FIELD_2 = 0x12;
export const FIELD_3 = 0x1a;
export const FIELD_4 = 0x22;
export const FIELD_7 = 0x3a;
