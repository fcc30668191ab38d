import type { Change } from "../cache/record.js";
import type { Watchers } from "../cache/watchers.js";
import type { DnKey } from "../ldap/dn/dn.js";
import type { Steps } from "../runtime/async/slice-scheduler.js";
import { waitFor } from "../runtime/async/slice-scheduler.js";
import type { Caller, ItemSink } from "./caller.js";

const CHANGES_AT_ONCE = 64;

/** Streams the changes at and below a DN. */
export class Watching {
  constructor(private readonly watchers: Watchers) {}

  /** It ends only when the caller's signal is aborted. */
  *watch(base: DnKey, { meter, signal }: Caller, send: ItemSink<Change[]>): Steps<void> {
    const watcher = this.watchers.open(base);
    meter.hold(base.length);
    signal.addEventListener("abort", () => watcher.interrupt());
    try {
      for (;;) {
        const changes = yield* waitFor(watcher.take(CHANGES_AT_ONCE));
        if (changes.length > 0) yield* send(changes);
      }
    } finally {
      this.watchers.close(watcher);
    }
  }
}
