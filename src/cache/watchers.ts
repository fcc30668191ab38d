import { ancestorsOf, type DnKey, overlaps } from "../ldap/dn/dn.js";
import { Refusal } from "../runtime/refusal.js";
import type { Change } from "./record.js";

const MAX_WATCHERS = 10_000;
const WATCHER_BYTES = 2 * 2 ** 20;
const ALL_WATCHERS_BYTES = 32 * 2 ** 20;
/** Each watcher may queue this much even when all of them together are over their limit. */
const ASSURED_BYTES = 2048;
const CHANGE_BYTES = 100;

const RESET: Change = { type: "reset", dn: undefined };

/** The changes that one `Watch` has yet to send. If they grow too many, a reset takes their place. */
export class Watcher {
  private queue: Change[] = [RESET];
  private bytes = 0;
  private wake: (() => void) | undefined;

  constructor(
    readonly base: DnKey,
    private readonly all: { queuedBytes: number; overflows: number },
  ) {}

  /** Resolves with at least one change, or with none after `interrupt`. */
  async take(limit: number): Promise<Change[]> {
    if (this.queue.length === 0)
      await new Promise<void>((resolve) => {
        this.wake = resolve;
      });
    const taken = this.queue.splice(0, limit);
    for (const change of taken) this.account(-bytesOf(change));
    return taken;
  }

  add(change: Change): void {
    const isFull = this.bytes > (this.all.queuedBytes > ALL_WATCHERS_BYTES ? ASSURED_BYTES : WATCHER_BYTES);
    if (isFull) this.all.overflows++;
    if (isFull || change.type === "reset") {
      this.interrupt();
      this.queue.push(RESET);
    } else {
      this.queue.push(change);
      this.account(bytesOf(change));
      this.wake?.();
    }
  }

  interrupt(): void {
    this.queue = [];
    this.account(-this.bytes);
    this.wake?.();
  }

  private account(bytes: number): void {
    this.bytes += bytes;
    this.all.queuedBytes += bytes;
  }
}

/** Hands each change to the watchers that it concerns. */
export class Watchers {
  count = 0;
  queuedBytes = 0;
  overflows = 0;
  private readonly byBase = new Map<DnKey, Set<Watcher>>();

  open(base: DnKey): Watcher {
    if (this.count === MAX_WATCHERS) throw new Refusal("exhausted", `the limit is ${MAX_WATCHERS} watches`);
    const watcher = new Watcher(base, this);
    this.byBase.set(base, (this.byBase.get(base) ?? new Set<Watcher>()).add(watcher));
    this.count++;
    return watcher;
  }

  close(watcher: Watcher): void {
    const withSameBase = this.byBase.get(watcher.base);
    if (withSameBase?.delete(watcher)) this.count--;
    if (withSameBase?.size === 0) this.byBase.delete(watcher.base);
    watcher.interrupt();
  }

  hear(change: Change): void {
    if (this.count === 0) return;
    for (const base of this.basesFor(change)) for (const watcher of this.byBase.get(base) ?? []) watcher.add(change);
  }

  private basesFor({ type, dn }: Change): DnKey[] {
    if (dn !== undefined && (type === "put" || type === "removed")) return [dn.key, ...ancestorsOf(dn.key)];
    return [...this.byBase.keys()].filter((base) => dn === undefined || overlaps(base, dn.key));
  }
}

function bytesOf({ dn }: Change): number {
  return dn === undefined ? 0 : CHANGE_BYTES + dn.text.length + dn.key.length;
}
