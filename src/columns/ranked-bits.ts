/** A set of small numbers that tells in constant time how many of them are below a given one: that one's *rank*. */
export class RankedBits {
  size = 0;
  /** Two integers for each 32 numbers: their bits, and the rank of the first. */
  private readonly words: Int32Array;

  /** `isMember` is asked once about each number below `limit`, in order. */
  constructor(limit: number, isMember: (number: number) => boolean) {
    this.words = new Int32Array(2 * Math.ceil(limit / 32));
    for (let number = 0; number < limit; number++) {
      if (number % 32 === 0) this.words[wordOf(number) + 1] = this.size;
      if (isMember(number)) this.setBit(number);
    }
  }

  has(number: number): boolean {
    return ((this.words[wordOf(number)] as number) & bitOf(number)) !== 0;
  }

  rankOf(number: number): number {
    const word = wordOf(number);
    return (this.words[word + 1] as number) + countBits((this.words[word] as number) & ~-bitOf(number));
  }

  /** The number must not be in the set. */
  add(number: number): void {
    const { words } = this;
    this.setBit(number);
    for (let rank = wordOf(number) + 3; rank < words.length; rank += 2) words[rank] = (words[rank] as number) + 1;
  }

  private setBit(number: number): void {
    const word = wordOf(number);
    this.words[word] = (this.words[word] as number) | bitOf(number);
    this.size++;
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
