import type { Change } from "../../../cache/record.js";
import type { Watchers } from "../../../cache/watchers.js";
import { ChangeType, WatchRequest, WatchResponse } from "../../../gen/ditcache/v1/entry_cache.js";
import { type Steps, waitFor } from "../../../runtime/async/slice-scheduler.js";
import type { StreamCall } from "../call.js";
import { type StreamMethod, streaming } from "../method.js";
import type { Fields } from "./fields.js";

const CHANGES_AT_ONCE = 64;

const TYPES: Record<Change["type"], ChangeType> = {
  reset: ChangeType.CHANGE_TYPE_RESET,
  put: ChangeType.CHANGE_TYPE_PUT,
  removed: ChangeType.CHANGE_TYPE_REMOVED,
  subtree_cleared: ChangeType.CHANGE_TYPE_SUBTREE_CLEARED,
};

export function watchMethod(watchers: Watchers, fields: Fields): StreamMethod {
  function* watch({ baseDn }: WatchRequest, call: StreamCall): Steps<void> {
    const base = fields.key("base_dn", baseDn);
    const watcher = watchers.open(base);
    call.meter.hold(base.length);
    call.signal.addEventListener("abort", () => watcher.interrupt());
    try {
      for (;;) {
        const changes = yield* waitFor(watcher.take(CHANGES_AT_ONCE));
        if (changes.length > 0) yield* waitFor(call.send(...changes.map(responseOf)));
      }
    } finally {
      watchers.close(watcher);
    }
  }
  return { ...streaming(WatchRequest, watch), isEndless: true };
}

function responseOf({ type, dn }: Change): Uint8Array {
  return WatchResponse.encode({ type: TYPES[type], dn: dn?.text ?? "" }).finish();
}
