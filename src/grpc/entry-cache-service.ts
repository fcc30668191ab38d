import type { ServerDuplexStream } from "@grpc/grpc-js";
import type { Dn } from "../cache/record.js";
import { type Scope as SearchScope, search } from "../cache/search.js";
import * as api from "../gen/ditcache/v1/entry_cache.js";
import { ROOT_KEY } from "../ldap/dn.js";
import { andThen } from "../runtime/eventually.js";
import type { Steps } from "../runtime/pacer.js";
import { invalid } from "../runtime/refusal.js";
import { dnOfEncoded, narrowEncoded } from "../wire/encoded-entry.js";
import { encodeLookup } from "../wire/lookup.js";
import { PutRequest } from "../wire/put-request.js";
import { BatchRunner } from "./batch.js";
import type { Call, StreamCall } from "./call.js";
import type { Core } from "./core.js";
import { checkedBackendId, Fields, refWithId } from "./fields.js";
import { lockMethods } from "./lock-methods.js";
import { type Methods, rawUnary, streaming, unary } from "./method.js";
import { Operations, removedCountOf } from "./operations.js";
import { Pager } from "./pager.js";
import { Pipeline } from "./pipeline.js";

const ROOT: Dn = { text: "", key: ROOT_KEY };

const SCOPES = new Map<api.Scope, SearchScope>([
  [api.Scope.SCOPE_UNSPECIFIED, "subtree"],
  [api.Scope.SCOPE_BASE, "base"],
  [api.Scope.SCOPE_ONE_LEVEL, "one_level"],
  [api.Scope.SCOPE_SUBTREE, "subtree"],
]);

export function entryCacheMethods(core: Core): Methods<typeof api.EntryCacheService> {
  const { cache, schema, pacer, log } = core;
  const fields = new Fields(schema);
  const operations = new Operations(cache, fields);
  const batches = new BatchRunner(operations, pacer, log);

  function* searchEntries(request: api.SearchRequest, call: StreamCall): Steps<void> {
    const scope = SCOPES.get(request.scope);
    if (scope === undefined) throw invalid("scope", "is not a known Scope");
    const base = fields.key("base_dn", request.baseDn);
    const filter = fields.filter(request.filter, request.filterArguments);
    const wanted = fields.attributes(request.attributes);
    const pager = new Pager(call, 1);
    let left = request.sizeLimit || Infinity;
    for (const held of search(cache, { base, scope, filter })) {
      if (held === undefined) {
        yield;
      } else {
        yield* pager.add(wanted === undefined ? held.encoded : narrowEncoded(held.encoded, wanted));
        if (--left === 0) break;
      }
    }
    yield* pager.sendLast();
  }

  return {
    getEntry: rawUnary(api.GetEntryRequest, (request) => encodeLookup(operations.get(request))),

    containsEntry: unary(api.ContainsEntryRequest, api.ContainsEntryResponse, (request) =>
      operations.contains(request),
    ),

    getEntryId: unary(api.GetEntryIdRequest, api.GetEntryIdResponse, ({ dn }) => ({
      ref: cache.refOf(fields.key("dn", dn)),
    })),

    getEntryDn: unary(api.GetEntryDnRequest, api.GetEntryDnResponse, ({ ref }) => {
      const held = cache.peek(refWithId(ref));
      return { dn: held && dnOfEncoded(held.encoded) };
    }),

    putEntry: unary(PutRequest, api.PutEntryResponse, (request) => cache.whenSettled(operations.put(request))),

    putEntryIfAbsent: unary(PutRequest, api.PutEntryIfAbsentResponse, (request) =>
      cache.whenSettled(operations.putIfAbsent(request)),
    ),

    removeEntry: unary(api.RemoveEntryRequest, api.RemoveEntryResponse, (request) =>
      cache.whenSettled(operations.remove(request)),
    ),

    clear: unary(api.ClearRequest, api.ClearResponse, () =>
      cache.whenSettled(removedCountOf(cache.clear({ base: ROOT }))),
    ),

    clearBackend: unary(api.ClearBackendRequest, api.ClearBackendResponse, ({ backendId }) =>
      cache.whenSettled(removedCountOf(cache.clear({ backendId: checkedBackendId("backend_id", backendId) }))),
    ),

    clearSubtree: unary(api.ClearSubtreeRequest, api.ClearSubtreeResponse, (request) =>
      cache.whenSettled(operations.clearSubtree(request)),
    ),

    filtersAllowCaching: unary(api.FiltersAllowCachingRequest, api.FiltersAllowCachingResponse, ({ entry }) => {
      const level = cache.levels.choose(fields.entry(entry).encoded);
      return { allowed: level !== undefined && level.settings.type !== "null", level: level?.name ?? "" };
    }),

    ...lockMethods(core, fields),

    batch: { answer: (request: Buffer) => andThen(batches.runBatch(request), ({ response }) => response) },

    pipeline: {
      converse: (stream: ServerDuplexStream<Buffer, Uint8Array>, call: Call) =>
        new Pipeline(stream, batches, call).ended,
    },

    search: streaming(api.SearchRequest, searchEntries),
  };
}
