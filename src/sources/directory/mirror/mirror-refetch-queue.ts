import type { Dn } from "../../../cache/record.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { REFERRAL } from "../../../ldap/protocol/results.js";
import type { Clock } from "../../../runtime/clock.js";
import { ResultRefusal } from "../client/failures.js";
import type { Fetched } from "../entries/cached-copies.js";
import type { EntryReader } from "../entries/entry-reader.js";

const CONCURRENT_FETCHES = 8;
const RETRY_MS = 500;

/** The entries that a mirror has dropped, until it has read each again. */
export class MirrorRefetchQueue {
  private readonly pending = new Map<DnKey, Dn>();
  private readonly waiting = new Set<DnKey>();
  private workers = 0;

  constructor(
    private readonly reader: Pick<EntryReader, "fetch">,
    private readonly clock: Clock,
    private readonly isRestored: (dn: Dn, fetched: Fetched) => boolean,
  ) {}

  get size(): number {
    return this.pending.size;
  }

  has(key: DnKey): boolean {
    return this.pending.has(key);
  }

  all(): Iterable<Dn> {
    return this.pending.values();
  }

  add({ key, text }: Dn): void {
    // The first spelling is the dropped entry's own. A new object, so that a fetch already under way does not count.
    this.pending.set(key, { key, text: this.pending.get(key)?.text ?? text });
    this.waiting.add(key);
    if (this.workers === CONCURRENT_FETCHES) return;
    this.workers++;
    // Not at once: the change that dropped the entry is still being applied.
    queueMicrotask(() => void this.work());
  }

  clear(): void {
    this.pending.clear();
    this.waiting.clear();
  }

  private async work(): Promise<void> {
    for (const key of this.waiting) {
      this.waiting.delete(key);
      const dn = this.pending.get(key);
      if (dn === undefined) continue;
      const isDone = await this.refetch(dn);
      if (this.pending.get(key) !== dn) continue;
      if (isDone) this.pending.delete(key);
      else this.waiting.add(key);
    }
    this.workers--;
  }

  private async refetch(dn: Dn): Promise<boolean> {
    try {
      const fetched = await this.reader.fetch(dn);
      return fetched === undefined || this.isRestored(dn, fetched);
    } catch (error) {
      // A client or a group may have named a DN that the directory does not accept, or leaves to another server.
      if (error instanceof ResultRefusal && (error.code === "invalid" || error.result.code === REFERRAL)) return true;
      await new Promise<void>((resolve) => this.clock.after(RETRY_MS, resolve));
      return false;
    }
  }
}
