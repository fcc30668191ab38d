import type { Scope } from "../../cache/search.js";
import { ancestorsOf, type DnKey, parentOf } from "../../ldap/dn/dn.js";

/** Something asked of the directory. A change within its scope may change the answer. */
export interface ScopedQuery {
  readonly base: DnKey;
  readonly scope: Scope;
  /** Tells it from the others with this base and scope. */
  readonly id: string;
}

interface Kept<Value> {
  readonly place: string;
  readonly id: string;
  readonly value: Value;
  readonly bytes: number;
}

const OVERHEAD_BYTES = 400;

/** Keeps a value for each question, until a change comes within its scope or the room runs out. */
export class ScopedResultCache<Value> {
  private readonly byPlace = new Map<string, Map<string, Kept<Value>>>();
  private readonly oldestFirst = new Set<Kept<Value>>();
  private bytes = 0;

  constructor(private readonly maxBytes: number) {}

  get(question: ScopedQuery): Value | undefined {
    return this.byPlace.get(placeOf(question.scope, question.base))?.get(question.id)?.value;
  }

  set(question: ScopedQuery, value: Value, valueBytes = 0): void {
    this.delete(question);
    const { id } = question;
    const place = placeOf(question.scope, question.base);
    const kept = { place, id, value, bytes: OVERHEAD_BYTES + place.length + id.length + valueBytes };
    if (kept.bytes > this.maxBytes / 2) return;
    this.byPlace.set(place, (this.byPlace.get(place) ?? new Map()).set(id, kept));
    this.oldestFirst.add(kept);
    this.bytes += kept.bytes;
    if (this.bytes > this.maxBytes) this.makeRoom();
  }

  delete(question: ScopedQuery): void {
    const kept = this.byPlace.get(placeOf(question.scope, question.base))?.get(question.id);
    if (kept !== undefined) this.forget(kept);
  }

  entryChanged(key: DnKey): void {
    if (this.bytes === 0) return;
    const places = [placeOf("base", key), placeOf("one_level", parentOf(key)), placeOf("subtree", key)];
    for (const place of [...places, ...ancestorsOf(key).map((above) => placeOf("subtree", above))]) {
      for (const kept of this.byPlace.get(place)?.values() ?? []) this.forget(kept);
    }
  }

  clear(): void {
    this.byPlace.clear();
    this.oldestFirst.clear();
    this.bytes = 0;
  }

  /** A tenth at a time, since finding a `Set`'s first item gets slow as items are deleted. */
  private makeRoom(): void {
    for (const kept of this.oldestFirst) {
      if (this.bytes <= 0.9 * this.maxBytes) return;
      this.forget(kept);
    }
  }

  private forget(kept: Kept<Value>): void {
    const neighbours = this.byPlace.get(kept.place);
    neighbours?.delete(kept.id);
    if (neighbours?.size === 0) this.byPlace.delete(kept.place);
    this.oldestFirst.delete(kept);
    this.bytes -= kept.bytes;
  }
}

function placeOf(scope: Scope, base: DnKey): string {
  return `${scope} ${base}`;
}
