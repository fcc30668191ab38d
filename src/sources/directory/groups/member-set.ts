import type { Dn } from "../../../cache/record.js";
import { HASH_SEED, mix } from "../../../columns/hash-index.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { type Work, YieldCounter } from "../../../ldap/work.js";

/** With the 32 bits of the key's hash, this fills the 53 bits that a number holds exactly. */
const SPELLINGS = 2 ** 21;
const BUCKET_SIZE = 8192;

export interface Member extends Dn {
  /** As the group has it, which for a uniqueMember may end in an optional UID. */
  readonly value?: string;
}

export function keyHashOf(key: DnKey): number {
  return hashOfText(key) >>> 0;
}

/** A hash of the key and then of the spelling, since the directory may keep apart two DNs that share a key. */
export function memberHashOf({ key, text, value = text }: Member): number {
  return keyHashOf(key) * SPELLINGS + (hashOfText(value) >>> 11);
}

export function keyHashIn(memberHash: number): number {
  return Math.floor(memberHash / SPELLINGS);
}

/** A group's members in eight bytes each. It can be asked about a DN, but cannot give one back. */
export class MemberSet {
  /** `hashes` are the sorted results of `memberHashOf`. */
  private constructor(readonly hashes: Float64Array) {}

  /** A bucket sort, since sorting a large group in one step would pause other calls. */
  static *of(hashes: readonly number[]): Work<MemberSet> {
    const buckets = Array.from({ length: Math.ceil(hashes.length / BUCKET_SIZE) }, (): number[] => []);
    const counter = new YieldCounter();
    for (const hash of hashes) {
      (buckets[Math.floor((keyHashIn(hash) * buckets.length) / 2 ** 32)] as number[]).push(hash);
      if (counter.shouldYieldAfter()) yield;
    }
    const sorted = new Float64Array(hashes.length);
    let length = 0;
    for (const bucket of buckets) {
      sorted.set(new Float64Array(bucket).sort(), length);
      length += bucket.length;
      yield;
    }
    return new MemberSet(sorted);
  }

  has(memberHash: number): boolean {
    return this.firstFrom(memberHash) === memberHash;
  }

  /** Whether it has the key in any spelling. */
  hasKey(keyHash: number): boolean {
    return keyHashIn(this.firstFrom(keyHash * SPELLINGS)) === keyHash;
  }

  private firstFrom(least: number): number {
    let [low, high] = [0, this.hashes.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if ((this.hashes[middle] as number) < least) low = middle + 1;
      else high = middle;
    }
    return this.hashes[low] ?? Infinity;
  }
}

export function hashOfText(text: string): number {
  let hash = HASH_SEED;
  for (let i = 0; i < text.length; i++) hash = mix(hash, text.charCodeAt(i));
  return hash;
}
