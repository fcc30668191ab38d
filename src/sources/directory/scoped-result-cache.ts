import type { Scope } from "../../cache/search.js";
import { ancestorsOf, type DnKey, parentOf, ROOT_KEY } from "../../ldap/dn/dn.js";

/** Something asked of the directory. A change within its scope may change the answer. */
export interface ScopedQuery {
  readonly base: DnKey;
  readonly scope: Scope;
  /** Tells it from the others with this base and scope. */
  readonly id: string;
}

/** An answer that can depend on entries outside its scope is stored under the root, so that any change invalidates it. */
export function unscoped(id: string): ScopedQuery {
  return { base: ROOT_KEY, scope: "subtree", id };
}

interface Stored<Value> {
  readonly scopeKey: string;
  readonly id: string;
  readonly value: Value;
  readonly bytes: number;
}

const OVERHEAD_BYTES = 400;

/** Keeps a value for each query, until a change comes within its scope or the room runs out. */
export class ScopedResultCache<Value> {
  private readonly byScope = new Map<string, Map<string, Stored<Value>>>();
  private readonly oldestFirst = new Set<Stored<Value>>();
  private bytes = 0;

  constructor(private readonly maxBytes: number) {}

  get(query: ScopedQuery): Value | undefined {
    return this.byScope.get(scopeKeyOf(query.scope, query.base))?.get(query.id)?.value;
  }

  set(query: ScopedQuery, value: Value, valueBytes = 0): void {
    this.delete(query);
    const { id } = query;
    const scopeKey = scopeKeyOf(query.scope, query.base);
    const stored = { scopeKey, id, value, bytes: OVERHEAD_BYTES + scopeKey.length + id.length + valueBytes };
    if (stored.bytes > this.maxBytes / 2) return;
    this.byScope.set(scopeKey, (this.byScope.get(scopeKey) ?? new Map()).set(id, stored));
    this.oldestFirst.add(stored);
    this.bytes += stored.bytes;
    if (this.bytes > this.maxBytes) this.makeRoom();
  }

  delete(query: ScopedQuery): void {
    const stored = this.byScope.get(scopeKeyOf(query.scope, query.base))?.get(query.id);
    if (stored !== undefined) this.forget(stored);
  }

  entryChanged(key: DnKey): void {
    if (this.bytes === 0) return;
    const scopeKeys = [scopeKeyOf("base", key), scopeKeyOf("one_level", parentOf(key)), scopeKeyOf("subtree", key)];
    for (const scopeKey of [...scopeKeys, ...ancestorsOf(key).map((above) => scopeKeyOf("subtree", above))]) {
      for (const stored of this.byScope.get(scopeKey)?.values() ?? []) this.forget(stored);
    }
  }

  clear(): void {
    this.byScope.clear();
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
    const withSameScope = this.byScope.get(stored.scopeKey);
    withSameScope?.delete(stored.id);
    if (withSameScope?.size === 0) this.byScope.delete(stored.scopeKey);
    this.oldestFirst.delete(stored);
    this.bytes -= stored.bytes;
  }
}

function scopeKeyOf(scope: Scope, base: DnKey): string {
  return `${scope} ${base}`;
}
