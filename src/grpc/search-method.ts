import { type Scope, search } from "../cache/search.js";
import * as api from "../gen/ditcache/v1/entry_cache.js";
import type { Steps } from "../runtime/pacer.js";
import { invalid } from "../runtime/refusal.js";
import type { DirectoryQuery, Ending, Sink } from "../sources/directory/matches.js";
import { narrowEncoded } from "../wire/encoded-entry.js";
import { MessageWriter } from "../wire/message-writer.js";
import type { StreamCall } from "./call.js";
import type { Core } from "./core.js";
import type { Fields } from "./fields.js";
import { type StreamMethod, streaming } from "./method.js";
import { Pager } from "./pager.js";

const SCOPES = new Map<api.Scope, Scope>([
  [api.Scope.SCOPE_UNSPECIFIED, "subtree"],
  [api.Scope.SCOPE_BASE, "base"],
  [api.Scope.SCOPE_ONE_LEVEL, "one_level"],
  [api.Scope.SCOPE_SUBTREE, "subtree"],
]);

const [ENTRIES, COMPLETE, STALE] = [1, 2, 3];

export function searchMethod({ cache, tiers }: Core, fields: Fields): StreamMethod {
  const { upstream } = tiers;

  function* searchCache({ base, scope, filter, sizeLimit }: DirectoryQuery, sink: Sink): Steps<Ending> {
    const compiled = filter.kind === "and" && filter.filters.length === 0 ? undefined : fields.compiled(filter);
    let left = sizeLimit || Infinity;
    let stale = false;
    for (const held of search(cache, { base: base.key, scope, filter: compiled })) {
      if (held === undefined) {
        yield;
      } else {
        stale ||= upstream?.view.isOverdue(held.encoded) === true;
        yield* sink(held.encoded);
        if (--left === 0) break;
      }
    }
    return { complete: false, stale: stale || tiers.isInDoubt(base.key) };
  }

  return streaming(api.SearchRequest, function* (request: api.SearchRequest, call: StreamCall): Steps<void> {
    const scope = SCOPES.get(request.scope);
    if (scope === undefined) throw invalid("scope", "is not a known Scope");
    const base = fields.dn("base_dn", request.baseDn);
    const filter = fields.filter(request.filter, request.filterArguments);
    const wanted = fields.attributes(request.attributes);
    const query = { base, scope, filter, sizeLimit: request.sizeLimit, signal: call.signal };
    const pager = new Pager(call, ENTRIES);
    const sink: Sink = (encoded) => pager.add(wanted === undefined ? encoded : narrowEncoded(encoded, wanted));

    const view = !request.cacheOnly && upstream?.view.has(base.key) ? upstream.view : undefined;
    const { complete, stale } = yield* view === undefined ? searchCache(query, sink) : view.search(query, sink);
    const last = new MessageWriter(32);
    if (complete) last.uint32(COMPLETE, 1);
    if (stale) last.uint32(STALE, 1);
    yield* pager.sendLast(last.finish());
  });
}
