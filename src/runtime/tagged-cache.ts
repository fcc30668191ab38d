type Tag = number;

export interface Tagged {
  readonly id: string;
  readonly tags: readonly Tag[];
  /** Without the ID and the tags. */
  readonly bytes: number;
  /** It has been read since eviction last looked at it. */
  isUsed: boolean;
  /** The cache sets this, so that whoever still has the item can tell whether it has left. */
  generation?: number;
}

const ITEM_BYTES = 250;
const TAG_BYTES = 60;
/** An iterator that stands still keeps every table that its `Map` has since outgrown, with the items in them. */
const MAX_ADDS_WITH_IDLE_ITERATOR = 1000;

/** Finds items by their ID or by any of their tags. When it is full, it evicts the oldest that are not in use. */
export class TaggedCache<Item extends Tagged> {
  /** Rises whenever an item leaves. */
  departures = 0;
  /** Hears the ID of each item that leaves, or undefined when all do. */
  onDeparture: ((id: string | undefined) => void) | undefined;
  private readonly byId = new Map<string, Item>();
  /** Most tags belong to one item, which needs no set. */
  private readonly byTag = new Map<Tag, Item | Set<Item>>();
  /** Kept between evictions, since finding a `Map`'s first item gets slow as items are deleted. */
  private oldest: Iterator<Item> | undefined;
  private addsSinceEviction = 0;
  private bytes = 0;
  private generation = 1;

  constructor(
    private readonly maxBytes: number,
    private readonly maxItems: number = Infinity,
  ) {}

  get size(): number {
    return this.byId.size;
  }

  get(id: string): Item | undefined {
    const item = this.byId.get(id);
    if (item !== undefined) item.isUsed = true;
    return item;
  }

  /** As `get` for an item that the caller already has. False if it has left. */
  use(item: Item): boolean {
    item.isUsed = true;
    return item.generation === this.generation;
  }

  all(): Iterable<Item> {
    return this.byId.values();
  }

  countWith(tag: Tag): number {
    const found = this.byTag.get(tag);
    return found instanceof Set ? found.size : Number(found !== undefined);
  }

  with(tag: Tag): Iterable<Item> {
    const found = this.byTag.get(tag);
    return found instanceof Set ? found : found === undefined ? [] : [found];
  }

  /** An item that would take more than half of the room is not kept. Returns whether it is. */
  add(item: Item): boolean {
    this.delete(this.byId.get(item.id));
    if (bytesOf(item) > this.maxBytes / 2) return false;
    this.bytes += bytesOf(item);
    if (++this.addsSinceEviction > MAX_ADDS_WITH_IDLE_ITERATOR) this.oldest = undefined;
    while (this.bytes > this.maxBytes || this.size >= this.maxItems) this.evictOne();
    item.generation = this.generation;
    this.byId.set(item.id, item);
    for (const tag of item.tags) {
      const others = this.byTag.get(tag);
      this.byTag.set(tag, others === undefined ? item : (others instanceof Set ? others : new Set([others])).add(item));
    }
    return true;
  }

  /** Does nothing if the item has already left. */
  delete(item: Item | undefined): void {
    if (item === undefined || this.byId.get(item.id) !== item) return;
    this.byId.delete(item.id);
    item.generation = 0;
    this.departed(item.id);
    this.bytes -= bytesOf(item);
    for (const tag of item.tags) {
      const found = this.byTag.get(tag);
      if (found instanceof Set) found.delete(item);
      if (found === item || (found instanceof Set && found.size === 0)) this.byTag.delete(tag);
    }
  }

  clear(): void {
    this.generation++;
    this.departed(undefined);
    this.byId.clear();
    this.byTag.clear();
    this.oldest = undefined;
    this.bytes = 0;
  }

  private departed(id: string | undefined): void {
    this.departures++;
    this.onDeparture?.(id);
  }

  private evictOne(): void {
    this.addsSinceEviction = 0;
    this.oldest ??= this.byId.values();
    const { done, value: item } = this.oldest.next();
    if (done) {
      this.oldest = undefined;
    } else if (item.isUsed) {
      item.isUsed = false;
      this.byId.delete(item.id);
      this.byId.set(item.id, item);
    } else {
      this.delete(item);
    }
  }
}

function bytesOf({ id, tags, bytes }: Tagged): number {
  return ITEM_BYTES + id.length + TAG_BYTES * tags.length + bytes;
}
