import { ifMatching, nodesIn, type Scope } from "../../../cache/search.js";
import * as api from "../../../gen/ditcache/v1/entry_cache.js";
import { EVERY_ENTRY, MAX_FILTER_BYTES } from "../../../ldap/filter/filter-parser.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { invalid } from "../../../runtime/refusal.js";
import type { DirectoryQuery, Ending, Sink } from "../../../sources/directory/search/matches.js";
import { narrowEncoded } from "../../../wire/encoded-entry.js";
import { MessageWriter } from "../../../wire/message-writer.js";
import type { StreamCall } from "../call.js";
import type { Core } from "../core.js";
import { type StreamMethod, streaming } from "../method.js";
import { PageWriter } from "../page-writer.js";
import type { Fields } from "./fields.js";

const SCOPES = new Map<api.Scope, Scope>([
  [api.Scope.SCOPE_UNSPECIFIED, "subtree"],
  [api.Scope.SCOPE_BASE, "base"],
  [api.Scope.SCOPE_ONE_LEVEL, "one_level"],
  [api.Scope.SCOPE_SUBTREE, "subtree"],
]);

const [ENTRIES, COMPLETE, STALE] = [1, 2, 3];

/** What each takes once it is decoded, parsed and compiled. */
const ITEM_BYTES = 600;
const PIECE_BYTES = 200;
const ARGUMENT_BYTES = 40;
const [OPENING, ASTERISK] = [0x28, 0x2a];

export function searchMethod({ cache, tiers }: Core, fields: Fields): StreamMethod {
  const { upstream } = tiers;

  function* searchCache({ base, scope, filter, sizeLimit, meter }: DirectoryQuery, sink: Sink): Steps<Ending> {
    const compiled = filter === EVERY_ENTRY ? undefined : yield* fields.compiled(filter);
    const { tree } = cache.index;
    let left = sizeLimit || Infinity;
    let stale = false;
    for (const node of nodesIn(tree, tree.find(base.key), scope)) {
      const held = cache.peekAt(node)?.encoded;
      const match = held && compiled ? yield* ifMatching(compiled, held, meter) : held;
      if (match === undefined) {
        yield;
      } else {
        stale ||= upstream?.view.isOverdue(match) === true;
        yield* sink(match);
        if (--left === 0) break;
      }
    }
    return { complete: false, stale: stale || tiers.isInDoubt(base.key) };
  }

  return streaming(api.SearchRequest, function* (request: api.SearchRequest, call: StreamCall): Steps<void> {
    const scope = SCOPES.get(request.scope);
    if (scope === undefined) throw invalid("scope", "is not a known Scope");
    const base = fields.dn("base_dn", request.baseDn);
    call.meter.hold(base.key.length + memoryOf(request));
    const filter = yield* fields.filter(request.filter, request.filterArguments);
    const wanted = fields.attributes(request.attributes);
    const query = { base, scope, filter, sizeLimit: request.sizeLimit, signal: call.signal, meter: call.meter };
    const pages = new PageWriter(call, ENTRIES);
    const sink: Sink = (encoded) => pages.add(wanted === undefined ? encoded : narrowEncoded(encoded, wanted));

    const view = !request.cacheOnly && upstream?.view.has(base.key) ? upstream.view : undefined;
    const { complete, stale } = yield* view === undefined ? searchCache(query, sink) : view.search(query, sink);
    const last = new MessageWriter(32);
    if (complete) last.uint32(COMPLETE, 1);
    if (stale) last.uint32(STALE, 1);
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
