import { isAtOrBelow } from "../support/small-tree.js";

export interface ModelRef {
  backendId: string;
  entryId: bigint | undefined;
}

export interface ModelEntry {
  id: string;
  description: string;
  ref: ModelRef | undefined;
  expiresAt: number;
}

const sameId = (a?: ModelRef, b?: ModelRef) =>
  a?.entryId !== undefined && a.entryId === b?.entryId && a.backendId === b.backendId;

/** The contract, done the plain way: one list in eviction order, and every change remembered for good. */
export class CacheModel {
  entries: ModelEntry[] = [];
  private readonly changes: ((id: string, ref?: ModelRef) => boolean)[] = [];

  constructor(
    private readonly policy = "fifo",
    private readonly maxEntries = Infinity,
  ) {}

  /** A fill token, in the model's terms. */
  get changeCount() {
    return this.changes.length;
  }

  expire(now: number) {
    this.drop(({ expiresAt }) => expiresAt <= now);
  }

  find(key: string | ModelRef) {
    return this.entries.find((entry) => (typeof key === "string" ? entry.id === key : sameId(entry.ref, key)));
  }

  get(key: string | ModelRef) {
    const entry = this.find(key);
    if (entry && this.policy === "lru") this.entries = [...this.entries.filter((other) => other !== entry), entry];
    return entry;
  }

  put(entry: ModelEntry, { ifAbsent = false, token = undefined as number | undefined, isAccepted = true }) {
    if (token !== undefined && this.changes.slice(token).some((touches) => touches(entry.id, entry.ref)))
      return "outdated";
    const displaced = this.entries.filter(({ id, ref }) => id === entry.id || sameId(ref, entry.ref));
    if (ifAbsent && displaced.length > 0) return "already_present";
    if (!ifAbsent && token === undefined) {
      const touched = [entry, ...displaced];
      this.changes.push((id, ref) => touched.some((each) => each.id === id || sameId(each.ref, ref)));
    }
    const keepsPlace = this.policy === "fifo" && isAccepted && this.find(entry.id) !== undefined;
    this.entries = this.entries.map((old) => (keepsPlace && old.id === entry.id ? entry : old));
    this.drop((old) => displaced.includes(old));
    if (!isAccepted) return "filtered";
    if (!keepsPlace) this.entries.push(entry);
    if (this.entries.length > this.maxEntries) this.entries.shift();
    return "stored";
  }

  remove(removedId: string) {
    const held = this.find(removedId);
    this.changes.push((id, ref) => id === removedId || sameId(held?.ref, ref));
    return this.drop((entry) => entry === held) > 0;
  }

  clearSubtree(base: string) {
    return this.clear((id) => isAtOrBelow(id, base));
  }

  clearBackend(backendId: string) {
    return this.clear((_, ref) => ref?.backendId === backendId);
  }

  restart(survives: (entry: ModelEntry) => boolean) {
    this.changes.push(() => true);
    this.drop((entry) => !survives(entry));
  }

  private drop(isGone: (entry: ModelEntry) => boolean) {
    const before = this.entries.length;
    this.entries = this.entries.filter((entry) => !isGone(entry));
    return before - this.entries.length;
  }

  private clear(covers: (id: string, ref?: ModelRef) => boolean) {
    this.changes.push(covers);
    return this.drop(({ id, ref }) => covers(id, ref));
  }
}
