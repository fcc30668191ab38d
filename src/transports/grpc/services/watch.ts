import type { Change } from "../../../cache/record.js";
import { ChangeType, WatchRequest, WatchResponse } from "../../../gen/ditcache/v1/entry_cache.js";
import { waitFor } from "../../../runtime/async/slice-scheduler.js";
import type { Watching } from "../../../service/watching.js";
import { type StreamMethod, streaming } from "../method.js";
import type { Fields } from "./fields.js";

const TYPES: Record<Change["type"], ChangeType> = {
  reset: ChangeType.CHANGE_TYPE_RESET,
  put: ChangeType.CHANGE_TYPE_PUT,
  removed: ChangeType.CHANGE_TYPE_REMOVED,
  subtree_cleared: ChangeType.CHANGE_TYPE_SUBTREE_CLEARED,
};

export function watchMethod(watching: Watching, fields: Fields): StreamMethod {
  const method = streaming(WatchRequest, ({ baseDn }, call) =>
    watching.watch(fields.key("base_dn", baseDn), call, (changes) => waitFor(call.send(...changes.map(responseOf)))),
  );
  return { ...method, isEndless: true };
}

function responseOf({ type, dn }: Change): Uint8Array {
  return WatchResponse.encode({ type: TYPES[type], dn: dn?.text ?? "" }).finish();
}
