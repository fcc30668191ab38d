import type { EntryCache, Put } from "../../cache/entry-cache.js";
import type { Placement } from "../../cache/levels/levels.js";
import type { ClearScope, Dn } from "../../cache/record.js";
import type { Eventually } from "../../runtime/async/eventually.js";
import { andThen } from "../../runtime/async/eventually.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { waitFor } from "../../runtime/async/slice-scheduler.js";
import type { Notice } from "../../sources/shared/notice.js";
import type { SharedEntry } from "../../sources/shared/shared-record.js";
import { dnOfEncoded } from "../../wire/encoded-entry.js";
import type { Core } from "../core.js";

/** The changes that a client can make both singly and in a batch. */
export interface Writer {
  put(put: Put): Eventually<Placement>;
  putIfAbsent(put: Put): Eventually<Placement>;
  /** Says whether the entry was held. */
  remove(dn: Dn): Eventually<boolean>;
}

/**
 * Changes that wait for the disk only once, in `commit`. Each takes effect here before its call returns, and its
 * answer waits until Redis has it for the rest of the fleet.
 */
export class WriteBatch implements Writer {
  /** How many of the operations so far a restart could undo. A put that was turned down has done nothing. */
  changeCount = 0;

  constructor(private readonly core: Pick<Core, "cache" | "shared" | "upstream">) {}

  put(put: Put): Eventually<Placement> {
    const { cache, shared, upstream } = this.core;
    const placement = this.counted(cache.put(put));
    if (shared === undefined || placement.outcome === "outdated") return placement;
    if (put.fillToken !== undefined && !upstream?.covers(put.key)) return this.shareFill(put, placement);
    const dn = { key: put.key, text: dnOfEncoded(put.encoded) };
    return this.publish({ type: "put", dn, ref: put.ref }, placement, this.sharedForm(put, placement));
  }

  putIfAbsent(put: Put): Eventually<Placement> {
    return this.shareFill(put, this.counted(this.core.cache.putIfAbsent(put)));
  }

  remove(dn: Dn): Eventually<boolean> {
    this.changeCount++;
    return this.publish({ type: "removed", dn }, this.core.cache.remove(dn));
  }

  clear(scope: ClearScope, type: "subtree_cleared" | "reset" = "subtree_cleared"): Eventually<number> {
    this.changeCount++;
    const notice: Notice = "base" in scope ? { type, dn: scope.base } : { type: "backend_cleared", ...scope };
    return this.publish(notice, this.core.cache.clear(scope, type));
  }

  /** Waits for the count, unless it also depends on Redis: that wait must not hold up the operations behind it. */
  *clearSubtree(base: Dn): Steps<Eventually<number>> {
    const count = this.clear({ base });
    return this.core.shared === undefined ? yield* waitFor(count) : count;
  }

  /** Wait for this between operations, so that a batch does not queue changes faster than Redis takes them. */
  room(): Promise<void> | undefined {
    const shared = this.changeCount > 0 ? this.core.shared : undefined;
    return shared?.publisher.room() ?? shared?.entries.room() ?? undefined;
  }

  /** Wait for this before answering the changes. It rejects if a restart could undo them; they stay in force. */
  commit(): Eventually<void> {
    if (this.changeCount > 0) return this.core.cache.settled();
  }

  private counted(placement: Placement): Placement {
    if (placement.outcome !== "outdated" && placement.outcome !== "already_present") this.changeCount++;
    return placement;
  }

  private shareFill(put: Put, placement: Placement): Eventually<Placement> {
    const entry = this.sharedForm(put, placement);
    return andThen(entry && this.core.shared?.entries.offer(entry), () => placement);
  }

  private publish<Answer>(notice: Notice, answer: Eventually<Answer>, entry?: SharedEntry): Eventually<Answer> {
    const { shared } = this.core;
    if (shared === undefined) return answer;
    return Promise.all([answer, shared.publisher.publish(notice, entry)]).then(([ready]) => ready);
  }

  /** It expires when the local copy does, or a level's `ttl` would start again at each read from Redis. */
  private sharedForm({ key, encoded, ref }: Put, { outcome }: Placement): SharedEntry | undefined {
    const { cache, shared } = this.core;
    const held = shared !== undefined && outcome === "stored" ? cache.infoOf(key) : undefined;
    return held && { key, encoded, ref, expiresAt: held.expiresAt };
  }
}

export function whenDurable<Answer>(cache: EntryCache, answer: Eventually<Answer>): Eventually<Answer> {
  return andThen(answer, (ready) => andThen(cache.settled(), () => ready));
}
