import { randomBytes } from "node:crypto";
import type { EntryRef } from "../gen/ditcache/v1/entry.js";
import { ancestorsOf, type DnKey } from "../ldap/dn/dn.js";
import { invalid } from "../runtime/refusal.js";

const TOKEN = /^([0-9a-f]{16})-([0-9]{1,15})$/;
const GENERATION_BYTES = 4 * 2 ** 20;
const RECORD_BYTES = 64;

/**
 * Decides whether an entry has changed since the miss that a fill answers.
 *
 * Changes are numbered, and a fill token is just the number reached when it was issued, so tokens
 * cost no memory. The log keeps the last change to each DN, subtree, ID and backend in two
 * generations. When the older one is forgotten, the tokens from its time count as outdated.
 */
export class ChangeLog {
  private readonly runId = randomBytes(8).toString("hex");
  private changeCount = 0;
  private newestToken = -1;
  private oldestGoodToken = 0;
  private recent = new Map<string, number>();
  private recentBytes = 0;
  private recentSince = 0;
  private older = new Map<string, number>();

  constructor(private readonly generationBytes: number = GENERATION_BYTES) {}

  issueToken(): string {
    this.newestToken = this.changeCount;
    return `${this.runId}-${this.changeCount}`;
  }

  isOutdated(token: string, key: DnKey, ref: EntryRef | undefined): boolean {
    const [, runId, digits] = TOKEN.exec(token) ?? [];
    if (digits === undefined) throw invalid("fill_token", "is not a token from GetEntry");
    const issuedAt = Number(digits);
    if (runId !== this.runId || issuedAt < this.oldestGoodToken || issuedAt > this.newestToken) return true;
    if (issuedAt === this.changeCount) return false;
    return subjectsOf(key, ref).some(
      (subject) => (this.recent.get(subject) ?? this.older.get(subject) ?? 0) > issuedAt,
    );
  }

  entryChanged(key: DnKey, ref: EntryRef | undefined): void {
    this.record(dnSubject(key));
    if (ref?.entryId !== undefined) this.record(idSubject(ref));
  }

  subtreeCleared(base: DnKey): void {
    this.record(subtreeSubject(base));
  }

  backendCleared(backendId: string): void {
    this.record(backendSubject(backendId));
  }

  private record(subject: string): void {
    this.changeCount++;
    // While no valid token exists, as in a bulk load, no fill can be checked against this change.
    if (this.newestToken < this.oldestGoodToken) return;
    if (this.recentBytes >= this.generationBytes) this.forgetOlder();
    const { size } = this.recent;
    if (this.recent.set(subject, this.changeCount).size > size) this.recentBytes += RECORD_BYTES + subject.length;
  }

  private forgetOlder(): void {
    this.oldestGoodToken = this.recentSince;
    this.recentSince = this.changeCount - 1;
    this.older = this.recent;
    this.recent = new Map();
    this.recentBytes = 0;
  }
}

// The shared tier hashes these, so their text is part of its stored format.
export const dnSubject = (key: string): string => `d${key}`;
export const subtreeSubject = (key: string): string => `s${key}`;
export const backendSubject = (backendId: string): string => `b${backendId}`;
export const idSubject = ({ backendId, entryId }: EntryRef): string => `i${entryId}:${backendId}`;

/** Everything whose change would touch this entry. */
export function subjectsOf(key: DnKey, ref: EntryRef | undefined): string[] {
  const subjects = [dnSubject(key), subtreeSubject(key), ...ancestorsOf(key).map(subtreeSubject)];
  if (ref !== undefined) subjects.push(backendSubject(ref.backendId), idSubject(ref));
  return subjects;
}
