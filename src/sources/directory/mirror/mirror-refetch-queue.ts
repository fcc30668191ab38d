import type { Dn } from "../../../cache/record.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import type { Clock } from "../../../runtime/clock.js";
import type { DirectoryProfile } from "../profile.js";

const CONCURRENT_FETCHES = 8;
const RETRY_MS = 500;

/** One key can stand for several entries, so it has a list of DNs. */
interface Pending {
  readonly dns: readonly Dn[];
  attempt?: Promise<boolean> | undefined;
}

/** The entries that a mirror has dropped, until it has read each again. */
export class MirrorRefetchQueue {
  private readonly pending = new Map<DnKey, Pending>();
  private readonly waiting = new Set<DnKey>();
  private workers = 0;

  /** `refetch` says whether the mirror is right about the entry again. */
  constructor(
    private readonly refetch: (dn: Dn) => Promise<boolean>,
    private readonly profile: Pick<DirectoryProfile, "identityOf">,
    private readonly clock: Clock,
  ) {}

  get size(): number {
    return this.pending.size;
  }

  has(key: DnKey): boolean {
    return this.pending.has(key);
  }

  keys(): Iterable<DnKey> {
    return this.pending.keys();
  }

  add({ key, text }: Dn): void {
    const { profile } = this;
    const dns = this.pending.get(key)?.dns ?? [];
    const isListed = dns.some((dn) => profile.identityOf(dn.text) === profile.identityOf(text));
    // A new object, so that a fetch already under way does not count.
    this.pending.set(key, { dns: isListed ? dns : [...dns, { key, text }] });
    this.waiting.add(key);
    if (this.workers === CONCURRENT_FETCHES) return;
    this.workers++;
    // Not at once: the change that dropped the entry is still being applied.
    queueMicrotask(() => void this.work());
  }

  /** Reads it ahead of its turn, or joins the reading under way. False if it is still pending afterwards. */
  settle(key: DnKey): Promise<boolean> {
    const pending = this.pending.get(key);
    if (pending === undefined) return Promise.resolve(true);
    pending.attempt ??= this.attempt(key, pending).finally(() => {
      pending.attempt = undefined;
    });
    return pending.attempt;
  }

  clear(): void {
    this.pending.clear();
    this.waiting.clear();
  }

  private async attempt(key: DnKey, pending: Pending): Promise<boolean> {
    for (const dn of pending.dns) if (!(await this.refetch(dn))) return false;
    return this.pending.get(key) === pending && this.pending.delete(key);
  }

  private async work(): Promise<void> {
    for (const key of this.waiting) {
      this.waiting.delete(key);
      await this.settle(key).catch(() => new Promise<void>((resolve) => this.clock.after(RETRY_MS, resolve)));
      if (this.pending.has(key)) this.waiting.add(key);
    }
    this.workers--;
  }
}
