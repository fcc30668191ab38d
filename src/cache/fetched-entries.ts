import { NONE } from "../columns/column.js";
import type { Node } from "../dit/dn-tree.js";
import { walk } from "../dit/walk.js";
import type { DnKey } from "../ldap/dn/dn.js";
import type { Entry } from "../ldap/entry.js";
import type { FilterNode } from "../ldap/filter/filter-parser.js";
import { type Schema, standardSchema } from "../ldap/schema/schema.js";
import type { Work } from "../ldap/work.js";
import type { SliceScheduler, Steps } from "../runtime/async/slice-scheduler.js";
import type { RemovalCause } from "./counts.js";
import { EqualityIndex } from "./index/equality-index.js";
import type { PostingList, Postings } from "./index/postings.js";
import type { SlotIndex } from "./index/slot-index.js";
import type { Dn, HeldEntry } from "./record.js";

/** An entry's indexed values, ready for its put. */
export interface Terms {
  readonly postings: Postings;
  readonly list: PostingList;
  isTaken: boolean;
}

/** The cached entries that came from the upstream directory: finds them by value and by age. */
export class FetchedEntries {
  /** Hears of each one that is about to leave, and must not change the cache. `dn` may read the disk. */
  onDrop: ((cause: RemovalCause, dn: () => Dn) => void) | undefined;
  /** Hears of each one that has been stored, and must not change the cache. */
  onStore: ((key: DnKey) => void) | undefined;
  private byValue = new EqualityIndex([], standardSchema);

  constructor(
    private readonly index: SlotIndex,
    private readonly readAt: (node: Node) => HeldEntry | undefined,
    private readonly scheduler: SliceScheduler,
  ) {
    index.onDrop = (slot, cause): void => {
      if (index.fetchedAt(slot) === 0) return;
      this.deleteTermsOf(slot);
      this.onDrop?.(cause, () => index.dnAt(slot));
    };
  }

  /** Chooses the attributes to index. Call it before any entry is fetched. */
  indexBy(attributes: readonly string[], schema: Schema): void {
    this.byValue = new EqualityIndex(attributes, schema);
  }

  /** Indexes an entry's values before its put, which cannot pause. `store` makes the put. If it stores nothing, they go. */
  *withTermsOf<Result>(entry: Entry, store: (terms: Terms) => Steps<Result>): Steps<Result> {
    const { byValue } = this;
    const terms = { postings: byValue.postings, list: byValue.postings.openList(), isTaken: false };
    try {
      yield* byValue.fill(terms.list, entry);
      return yield* store(terms);
    } finally {
      if (!terms.isTaken) this.free(terms.postings, terms.list);
    }
  }

  setTerms(key: DnKey, terms: Terms): void {
    const slot = this.index.locate(key);
    this.deleteTermsOf(slot);
    terms.isTaken = terms.postings.attach(terms.list, slot);
    this.onStore?.(key);
  }

  /** Every entry that can match, some perhaps twice, in the form of `scan`. Undefined: the index is no help. */
  *candidatesFor(filter: FilterNode): Work<Iterable<HeldEntry | undefined> | undefined> {
    const slots = yield* this.byValue.candidatesFor(filter);
    return slots && this.readEach(slots);
  }

  /** The entries that have this value in one of these indexed attributes, and now and then one more. */
  dnsWith(attributes: readonly string[], value: string): Work<Map<DnKey, Dn>> {
    return this.dnsAt(() => attributes.flatMap((attribute) => this.byValue.slotsWith(attribute, value)));
  }

  /** The entries outside a subtree that name a DN below its top in an indexed attribute, and now and then one more. */
  dnsPointingBelow(top: string): Work<Map<DnKey, Dn>> {
    return this.dnsAt(() => this.byValue.slotsPointingBelow(top));
  }

  /** The DN of the entry that is held under a key. A listener may call it. */
  dnOf(key: DnKey): Dn | undefined {
    const node = this.index.locate(key);
    return this.index.isLive(node) ? this.index.dnAt(node) : undefined;
  }

  hasAnyAtOrBelow(key: DnKey): boolean {
    return this.index.locate(key) !== NONE;
  }

  /** It yields `undefined` for each other entry, so that the caller can pause. */
  *dnsFetchedBefore(base: DnKey, time: number): Generator<Dn | undefined, void> {
    const { index } = this;
    for (const node of walk(index.tree, index.locate(base)))
      yield index.isLive(node) && index.fetchedAt(node) < time ? index.dnAt(node) : undefined;
  }

  private deleteTermsOf(slot: Node): void {
    const { postings } = this.byValue;
    this.free(postings, postings.detach(slot));
  }

  private free(postings: Postings, list: PostingList): void {
    if (list !== NONE) void this.scheduler.run(postings.free(list));
  }

  private *dnsAt(findSlots: () => readonly Node[]): Work<Map<DnKey, Dn>> {
    const { index } = this;
    const slots = findSlots();
    // During a pause a slot may be given to another entry, and then has another serial.
    const serials = slots.map((slot) => index.tree.serialOf(slot));
    const dns = new Map<DnKey, Dn>();
    for (const [i, slot] of slots.entries()) {
      const dn = index.tree.serialOf(slot) === serials[i] && index.isLive(slot) ? index.dnAt(slot) : undefined;
      if (dn !== undefined) dns.set(dn.key, dn);
      yield;
    }
    return dns;
  }

  private *readEach(slots: readonly Node[]): Generator<HeldEntry | undefined, void> {
    for (const slot of slots) yield this.readAt(slot);
  }
}
