import type { Dn } from "../../../cache/record.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { REFERRAL } from "../../../ldap/protocol/results.js";
import type { Clock } from "../../../runtime/clock.js";
import { ResultRefusal } from "../client/failures.js";
import type { Fetched } from "../entries/cached-copies.js";
import type { EntryReader } from "../entries/entry-reader.js";

const CONCURRENT_REPAIRS = 8;
const RETRY_MS = 500;

/** The entries that a mirror has dropped, until it has read each again. */
export class MirrorRefetchQueue {
  private readonly open = new Map<DnKey, Dn>();
  private readonly waiting = new Set<DnKey>();
  private repairs = 0;

  constructor(
    private readonly reader: Pick<EntryReader, "fetch">,
    private readonly clock: Clock,
    private readonly fills: (hole: Dn, fetched: Fetched) => boolean,
  ) {}

  get size(): number {
    return this.open.size;
  }

  has(key: DnKey): boolean {
    return this.open.has(key);
  }

  all(): Iterable<Dn> {
    return this.open.values();
  }

  add({ key, text }: Dn): void {
    // The first spelling is the dropped entry's own. A new object, so that no repair under way closes it.
    this.open.set(key, { key, text: this.open.get(key)?.text ?? text });
    this.waiting.add(key);
    if (this.repairs === CONCURRENT_REPAIRS) return;
    this.repairs++;
    // Not at once: the change that made the hole is still under way.
    queueMicrotask(() => void this.repairWaiting());
  }

  clear(): void {
    this.open.clear();
    this.waiting.clear();
  }

  private async repairWaiting(): Promise<void> {
    for (const key of this.waiting) {
      this.waiting.delete(key);
      const hole = this.open.get(key);
      if (hole === undefined) continue;
      const isMended = await this.repair(hole);
      if (this.open.get(key) !== hole) continue;
      if (isMended) this.open.delete(key);
      else this.waiting.add(key);
    }
    this.repairs--;
  }

  private async repair(hole: Dn): Promise<boolean> {
    try {
      const fetched = await this.reader.fetch(hole);
      return fetched === undefined || this.fills(hole, fetched);
    } catch (error) {
      // A client or a group may have named a DN that the directory does not accept, or leaves to another server.
      if (error instanceof ResultRefusal && (error.code === "invalid" || error.result.code === REFERRAL)) return true;
      await new Promise<void>((resolve) => this.clock.after(RETRY_MS, resolve));
      return false;
    }
  }
}
