export const ABSENT = -1;

/** A set of small numbers that tells in constant time how many of its members are below a given one: that one's *rank*. */
export class RankedBits {
  size: number;
  /** Two integers for each 32 numbers: their bits, and how many members come before them. */
  private readonly words: Int32Array;

  /** It starts with every number below `limit`, which must be a multiple of 32. */
  constructor(limit: number) {
    this.size = limit;
    this.words = new Int32Array(limit / 16).map((_, i) => (i % 2 === 0 ? ~0 : 16 * (i - 1)));
  }

  /** ABSENT if the number is not a member. */
  rankOf(number: number): number {
    const word = wordOf(number);
    const bits = this.words[word] as number;
    const bit = bitOf(number);
    return (bits & bit) === 0 ? ABSENT : (this.words[word + 1] as number) + countBits(bits & ((bit - 1) | 0));
  }

  /** The number must not be a member. */
  add(number: number): void {
    const { words } = this;
    const word = wordOf(number);
    words[word] = (words[word] as number) | bitOf(number);
    for (let rank = word + 3; rank < words.length; rank += 2) words[rank] = (words[rank] as number) + 1;
    this.size++;
  }

  /** `stays` is asked once about each member, in order, and is given the rank that it had. */
  keepOnly(stays: (rank: number) => boolean): void {
    const { words } = this;
    this.size = 0;
    for (let word = 0, rank = 0; word < words.length; word += 2) {
      let kept = 0;
      for (let left = words[word] as number; left !== 0; left &= left - 1) if (stays(rank++)) kept |= left & -left;
      words[word] = kept;
      words[word + 1] = this.size;
      this.size += countBits(kept);
    }
  }
}

function wordOf(number: number): number {
  return 2 * (number >>> 5);
}

function bitOf(number: number): number {
  return 1 << (number & 31);
}

/** Adds up the bits of each pair, then of each four, then of each byte, and then the bytes. */
function countBits(word: number): number {
  const pairs = (word - ((word >>> 1) & 0x55555555)) | 0;
  const fours = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((fours + (fours >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}
