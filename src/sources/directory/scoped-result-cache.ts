import { type DnKey, ROOT_KEY } from "../../ldap/dn/dn.js";

/** Something asked of the directory about one entry. */
export interface ScopedQuery {
  /** A change to the entry with this key may change the answer. */
  readonly key: DnKey;
  /** Tells it from the others with this key. */
  readonly id: string;
}

/** An answer whose entry may change under another key is stored under the root, so that any change invalidates it. */
export function unscoped(id: string): ScopedQuery {
  return { key: ROOT_KEY, id };
}

interface Stored<Value> extends ScopedQuery {
  readonly value: Value;
  readonly bytes: number;
}

const OVERHEAD_BYTES = 400;

/** Keeps a value for each query, until its entry changes or the room runs out. */
export class ScopedResultCache<Value> {
  private readonly byKey = new Map<DnKey, Map<string, Stored<Value>>>();
  private readonly oldestFirst = new Set<Stored<Value>>();
  private bytes = 0;

  constructor(private readonly maxBytes: number) {}

  get({ key, id }: ScopedQuery): Value | undefined {
    return this.byKey.get(key)?.get(id)?.value;
  }

  set(query: ScopedQuery, value: Value): void {
    this.delete(query);
    const { key, id } = query;
    const stored = { key, id, value, bytes: OVERHEAD_BYTES + key.length + id.length };
    if (stored.bytes > this.maxBytes / 2) return;
    this.byKey.set(key, (this.byKey.get(key) ?? new Map()).set(id, stored));
    this.oldestFirst.add(stored);
    this.bytes += stored.bytes;
    if (this.bytes > this.maxBytes) this.makeRoom();
  }

  delete({ key, id }: ScopedQuery): void {
    const stored = this.byKey.get(key)?.get(id);
    if (stored !== undefined) this.forget(stored);
  }

  entryChanged(key: DnKey): void {
    for (const each of [key, ROOT_KEY]) for (const stored of this.byKey.get(each)?.values() ?? []) this.forget(stored);
  }

  clear(): void {
    this.byKey.clear();
    this.oldestFirst.clear();
    this.bytes = 0;
  }

  /** A tenth at a time, since finding a `Set`'s first item gets slow as items are deleted. */
  private makeRoom(): void {
    for (const stored of this.oldestFirst) {
      if (this.bytes <= 0.9 * this.maxBytes) return;
      this.forget(stored);
    }
  }

  private forget(stored: Stored<Value>): void {
    const withSameKey = this.byKey.get(stored.key);
    withSameKey?.delete(stored.id);
    if (withSameKey?.size === 0) this.byKey.delete(stored.key);
    this.oldestFirst.delete(stored);
    this.bytes -= stored.bytes;
  }
}
