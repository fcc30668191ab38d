import { randomInt } from "node:crypto";
import { IntColumn, NONE, type Row, Table } from "./column.js";

/** Random, so that nobody can prepare names that all fall into one bucket. */
export const HASH_SEED: number = randomInt(2 ** 32) | 0;

/** Above one, so that adding and deleting in turn does not split and merge a bucket each time. */
const MAX_BUCKETS_PER_ROW = 1.5;

/** Folds one more integer into a hash. */
export function mix(hash: number, value: number): number {
  const product = Math.imul(hash ^ value, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/**
 * Finds rows by a 32-bit hash. The caller must tell apart rows that have the same hash.
 *
 * It grows by one bucket for each added row (Litwin, "Linear Hashing", 1980), and shrinks likewise. A `Map` would
 * instead block the process while it rehashes everything.
 */
export class HashIndex {
  static readonly COLUMNS: number = 2;
  /** Four bytes for each of the two columns, and four for a bucket. */
  static readonly BYTES_PER_ROW: number = 12;

  private readonly hashes: IntColumn;
  private readonly chain: IntColumn;
  private readonly buckets = new IntColumn();
  private size = 0;
  private bucketCount = 1;
  private mask = 1;

  constructor(table: Table = new Table(HashIndex.COLUMNS)) {
    this.hashes = new IntColumn(table);
    this.chain = new IntColumn(table);
  }

  hashOf(row: Row): number {
    return this.hashes.get(row);
  }

  first(hash: number): Row {
    return this.seek(this.buckets.get(this.bucketOf(hash)), hash);
  }

  /**
   * As `first` for each hash. It does each step for all hashes before the next, so that their CPU cache misses overlap.
   */
  firstOfEach(hashes: readonly number[]): Row[] {
    const rows = new Array<Row>(hashes.length);
    for (let i = 0; i < rows.length; i++) rows[i] = this.buckets.get(this.bucketOf(hashes[i] as number));
    for (let isSettled = false; !isSettled; ) {
      isSettled = true;
      for (let i = 0; i < rows.length; i++) {
        const row = rows[i] as Row;
        if (row === NONE || this.hashes.get(row) === hashes[i]) continue;
        rows[i] = this.chain.get(row);
        isSettled = false;
      }
    }
    return rows;
  }

  /** The next row with the same hash. */
  next(row: Row): Row {
    return this.seek(this.chain.get(row), this.hashes.get(row));
  }

  add(row: Row, hash: number): void {
    this.hashes.set(row, hash);
    this.link(row);
    if (++this.size > this.bucketCount) this.splitBucket();
  }

  delete(row: Row): void {
    const bucket = this.bucketOf(this.hashes.get(row));
    let before = this.buckets.get(bucket);
    if (before === row) {
      this.buckets.set(bucket, this.chain.get(row));
    } else {
      while (this.chain.get(before) !== row) before = this.chain.get(before);
      this.chain.set(before, this.chain.get(row));
    }
    this.hashes.set(row, 0);
    this.chain.set(row, NONE);
    this.size--;
    while (this.bucketCount > Math.max(1, MAX_BUCKETS_PER_ROW * this.size)) this.mergeBucket();
  }

  private seek(from: Row, hash: number): Row {
    let row = from;
    while (row !== NONE && this.hashes.get(row) !== hash) row = this.chain.get(row);
    return row;
  }

  private bucketOf(hash: number): number {
    const bucket = hash & this.mask;
    return bucket < this.bucketCount ? bucket : bucket & (this.mask >>> 1);
  }

  private link(row: Row): void {
    const bucket = this.bucketOf(this.hashes.get(row));
    this.chain.set(row, this.buckets.get(bucket));
    this.buckets.set(bucket, row);
  }

  private splitBucket(): void {
    if (this.bucketCount > this.mask) this.mask = 2 * this.mask + 1;
    const shared = this.bucketCount++ & (this.mask >>> 1);
    this.relink(shared);
  }

  private mergeBucket(): void {
    const last = --this.bucketCount;
    if (this.bucketCount <= this.mask >>> 1) this.mask >>>= 1;
    this.relink(last);
  }

  /** Moves each row of a bucket to where it belongs now. */
  private relink(bucket: number): void {
    let row = this.buckets.get(bucket);
    this.buckets.set(bucket, NONE);
    while (row !== NONE) {
      const following = this.chain.get(row);
      this.link(row);
      row = following;
    }
  }
}
