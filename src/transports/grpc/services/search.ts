import type { Scope } from "../../../cache/search.js";
import * as api from "../../../gen/ditcache/v1/entry_cache.js";
import { MAX_FILTER_BYTES } from "../../../ldap/filter/filter-parser.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { invalid } from "../../../runtime/refusal.js";
import type { Service } from "../../../service/service.js";
import { MessageWriter } from "../../../wire/message-writer.js";
import type { StreamCall } from "../call.js";
import { type StreamMethod, streaming } from "../method.js";
import { PageWriter } from "../page-writer.js";
import type { Fields } from "./fields.js";

const SCOPES = new Map<api.Scope, Scope>([
  [api.Scope.SCOPE_UNSPECIFIED, "subtree"],
  [api.Scope.SCOPE_BASE, "base"],
  [api.Scope.SCOPE_ONE_LEVEL, "one_level"],
  [api.Scope.SCOPE_SUBTREE, "subtree"],
]);

const [ENTRIES, COMPLETE, STALE, MISSED_DIRECTORY_BASE_DN, NO_SUCH_BASE] = [1, 2, 3, 4, 5];

/** The memory of a filter item, a substring piece and an argument, once decoded, parsed and compiled. */
const ITEM_BYTES = 600;
const PIECE_BYTES = 200;
const ARGUMENT_BYTES = 40;
const [OPENING, ASTERISK] = [0x28, 0x2a];

export function searchMethod({ search, searchBase }: Service, fields: Fields): StreamMethod {
  return streaming(api.SearchRequest, function* (request: api.SearchRequest, call: StreamCall): Steps<void> {
    const scope = SCOPES.get(request.scope);
    if (scope === undefined) throw invalid("scope", "is not a known Scope");
    if (request.useDirectoryBase && request.baseDn !== "")
      throw invalid("base_dn", "cannot go with use_directory_base");
    const base = (request.useDirectoryBase && searchBase.ofDirectory) || fields.dnOrExtended("base_dn", request.baseDn);
    call.meter.hold(("key" in base ? base.key : base.extended).length + memoryOf(request));
    const filter = yield* fields.filter(request.filter, request.filterArguments);
    const { sizeLimit, cacheOnly } = request;
    const query = { base, scope, filter, sizeLimit, cacheOnly, attributes: fields.attributes(request.attributes) };
    const pages = new PageWriter(call, ENTRIES);
    const { end, stale, missedBase } = yield* search.run(query, call, (encoded) => pages.add(encoded));
    const last = new MessageWriter(32);
    if (end === "complete") last.uint32(COMPLETE, 1);
    if (stale) last.uint32(STALE, 1);
    const missed = "key" in base ? searchBase.missedBy(base) : missedBase;
    if (missed !== undefined) last.string(MISSED_DIRECTORY_BASE_DN, missed.text);
    if (end === "no_such_base") last.uint32(NO_SUCH_BASE, 1);
    yield* pages.sendLast(last.finish());
  });
}

/** A filter may take a hundred times the memory of its text, so this is counted before it is parsed. */
function memoryOf({ filter, filterArguments, attributes }: api.SearchRequest): number {
  let bytes = 4 * filter.length + ARGUMENT_BYTES * filterArguments.length + ITEM_BYTES * attributes.length;
  // A longer one is refused unread.
  for (let i = 0; i < filter.length && filter.length <= MAX_FILTER_BYTES; i++) {
    const code = filter.charCodeAt(i);
    bytes += code === OPENING ? ITEM_BYTES : code === ASTERISK ? PIECE_BYTES : 0;
  }
  return bytes;
}
