import { createHash, randomBytes } from "node:crypto";

/** The table then takes 4 MiB. */
export const MAX_SEEN_DNS = 250_000;

const FIRST_SLOTS = 8;
/** So that nobody can choose two names with one digest. */
const SALT = randomBytes(16).toString("hex");

/** A bounded set of DNs as the server spelled them, kept as 63-bit digests in an open-addressing table. */
export class SeenDns {
  /** False once a DN has been left out for lack of room. */
  hasAll = true;

  private size = 0;
  /** Two words for each slot. The second is zero only in a free slot. */
  private words = new Uint32Array(2 * FIRST_SLOTS);

  /** Returns false if the DN was there already. */
  add(dn: string): boolean {
    const digest = createHash("sha256")
      .update(SALT + dn)
      .digest();
    const [low, high] = [digest.readUInt32LE(0), (digest.readUInt32LE(4) | 1) >>> 0];
    if (this.words[this.indexOf(low, high) + 1] !== 0) return false;
    if (this.size === MAX_SEEN_DNS) {
      this.hasAll = false;
    } else {
      if (4 * ++this.size > this.words.length) this.grow();
      this.put(low, high);
    }
    return true;
  }

  /** Where the digest is, or else the free slot where it belongs. */
  private indexOf(low: number, high: number): number {
    const { words } = this;
    const mask = words.length - 1;
    let at = (low << 1) & mask;
    while (words[at + 1] !== 0 && (words[at] !== low || words[at + 1] !== high)) at = (at + 2) & mask;
    return at;
  }

  private put(low: number, high: number): void {
    const at = this.indexOf(low, high);
    this.words[at] = low;
    this.words[at + 1] = high;
  }

  private grow(): void {
    const old = this.words;
    this.words = new Uint32Array(2 * old.length);
    for (let at = 0; at < old.length; at += 2) if (old[at + 1] !== 0) this.put(old[at] ?? 0, old[at + 1] ?? 0);
  }
}
