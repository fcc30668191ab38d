// A plain model of S3-FIFO (Yang et al., "FIFO Queues Are All You Need for Cache Eviction", SOSP 2023), to compare the
// sidecar's hit ratio with. It shares no code with the sidecar, and is written to be checked by reading, not to be fast.

const SMALL_SHARE = 0.1;
const GHOST_SHARE = 0.9;
const MAX_HITS = 3;

export class S3FifoModel {
  /** The three queues hold keys, oldest first. A new key starts in this one. */
  private readonly small: number[] = [];
  private readonly main: number[] = [];
  /** Keys that were evicted from the small queue lately. They are not cached. */
  private readonly ghosts: number[] = [];
  /** Has exactly the cached keys. */
  private readonly hitsByKey = new Map<number, number>();

  constructor(private readonly capacity: number) {}

  /** "Get; on a miss, put." Returns whether it was a hit. */
  access(key: number): boolean {
    const hits = this.hitsByKey.get(key);
    if (hits !== undefined) {
      this.hitsByKey.set(key, Math.min(hits + 1, MAX_HITS));
      return true;
    }

    const ghost = this.ghosts.indexOf(key);
    if (ghost >= 0) this.ghosts.splice(ghost, 1);
    while (this.hitsByKey.size >= this.capacity) {
      if (this.small.length >= SMALL_SHARE * this.capacity) this.advanceSmall();
      else this.advanceMain();
    }
    (ghost >= 0 ? this.main : this.small).push(key);
    this.hitsByKey.set(key, 0);
    return false;
  }

  /** Promotes the oldest key to the main queue if it has had a hit, and otherwise evicts it to the ghost queue. */
  private advanceSmall(): void {
    const key = this.small.shift() as number;
    if (this.hitsByKey.get(key) === 0) {
      this.hitsByKey.delete(key);
      this.ghosts.push(key);
      if (this.ghosts.length > GHOST_SHARE * this.capacity) this.ghosts.shift();
    } else {
      this.hitsByKey.set(key, 0);
      this.main.push(key);
    }
  }

  /** Evicts the oldest key if it has no hits left, and otherwise queues it again with one hit fewer. */
  private advanceMain(): void {
    const key = this.main.shift() as number;
    const hits = this.hitsByKey.get(key) as number;
    if (hits === 0) {
      this.hitsByKey.delete(key);
    } else {
      this.hitsByKey.set(key, hits - 1);
      this.main.push(key);
    }
  }
}
