import { createHash, randomUUID } from "node:crypto";
import type { DnKey } from "../../ldap/dn/dn.js";
import type { Eventually } from "../../runtime/async/eventually.js";
import type { Clock } from "../../runtime/clock.js";
import { Refusal } from "../../runtime/refusal.js";

export interface LockRequest {
  readonly key: DnKey;
  readonly isExclusive: boolean;
  readonly leaseMs: number;
}

interface Waiter extends LockRequest {
  readonly admit: (token: string) => void;
}

/** The state of one DN, which exists while anyone holds or awaits it. */
interface Lock {
  holderCount: number;
  isExclusive: boolean;
  /** In order of arrival. */
  readonly waiters: Set<Waiter>;
}

const MAX_HELD = 20_000;
const MAX_WAITING = 2_000;
const MAX_KEPT_KEY_LENGTH = 256;

/** Advisory read and write locks on DNs. A reader never overtakes a writer, so no one starves. */
export class Locks {
  timeoutMs = 3000;
  waitingCount = 0;
  readonly counts = { granted: 0, timedOut: 0, expired: 0 };
  private readonly locks = new Map<DnKey, Lock>();
  private readonly leases = new Map<string, { readonly key: DnKey; readonly cancelExpiry: () => void }>();

  constructor(private readonly clock: Clock) {}

  get heldCount(): number {
    return this.leases.size;
  }

  /** Gives the lock's token. A wait ends with the timeout, or when `signal` is aborted. */
  acquire(asked: LockRequest, signal: AbortSignal): Eventually<string> {
    signal.throwIfAborted();
    const request = { ...asked, key: shortened(asked.key) };
    if (this.heldCount >= MAX_HELD) throw new Refusal("exhausted", `the limit is ${MAX_HELD} locks held at once`);
    const lock = this.locks.get(request.key) ?? { holderCount: 0, isExclusive: false, waiters: new Set() };
    this.locks.set(request.key, lock);
    return lock.waiters.size === 0 && admits(lock, request)
      ? this.grant(lock, request)
      : this.wait(lock, request, signal);
  }

  /** False if the lock had already ended. */
  release(token: string): boolean {
    const lease = this.leases.get(token);
    const lock = lease && this.locks.get(lease.key);
    if (lease === undefined || lock === undefined) return false;
    this.leases.delete(token);
    lease.cancelExpiry();
    lock.holderCount--;
    this.admitWaiters(lease.key, lock);
    return true;
  }

  private grant(lock: Lock, { key, isExclusive, leaseMs }: LockRequest): string {
    const token = randomUUID();
    const cancelExpiry = this.clock.after(leaseMs, () => {
      this.counts.expired++;
      this.release(token);
    });
    this.leases.set(token, { key, cancelExpiry });
    lock.holderCount++;
    lock.isExclusive = isExclusive;
    this.counts.granted++;
    return token;
  }

  private wait(lock: Lock, request: LockRequest, signal: AbortSignal): Promise<string> {
    if (this.waitingCount >= MAX_WAITING)
      throw new Refusal("exhausted", `the limit is ${MAX_WAITING} calls waiting for locks`);
    const { timeoutMs } = this;
    return new Promise((resolve, reject) => {
      const leaveQueue = (): void => {
        cancelTimeout();
        signal.removeEventListener("abort", onAbort);
        lock.waiters.delete(waiter);
        this.waitingCount--;
      };
      const giveUp = (reason: unknown): void => {
        leaveQueue();
        reject(reason);
        this.admitWaiters(request.key, lock);
      };
      const onAbort = (): void => giveUp(signal.reason);
      const cancelTimeout = this.clock.after(timeoutMs, () => {
        this.counts.timedOut++;
        giveUp(new Refusal("aborted", `the lock was not free within lock_timeout (${timeoutMs} ms)`));
      });
      const admit = (token: string): void => {
        leaveQueue();
        resolve(token);
      };
      const waiter: Waiter = { ...request, admit };
      signal.addEventListener("abort", onAbort);
      lock.waiters.add(waiter);
      this.waitingCount++;
    });
  }

  private admitWaiters(key: DnKey, lock: Lock): void {
    for (const waiter of lock.waiters) {
      if (!admits(lock, waiter)) return;
      waiter.admit(this.grant(lock, waiter));
    }
    if (lock.holderCount === 0) this.locks.delete(key);
  }
}

/** Hashes a long key, so that the locks take little memory. A hash has no "=", so it never equals a key. */
function shortened(key: DnKey): DnKey {
  return key.length <= MAX_KEPT_KEY_LENGTH ? key : (createHash("sha256").update(key).digest("hex") as DnKey);
}

function admits(lock: Lock, { isExclusive }: LockRequest): boolean {
  return lock.holderCount === 0 || !(lock.isExclusive || isExclusive);
}
