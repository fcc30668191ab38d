import type { ServerDuplexStream } from "@grpc/grpc-js";
import { ROOT } from "../../../cache/record.js";
import * as api from "../../../gen/ditcache/v1/entry_cache.js";
import { andThen, type Eventually } from "../../../runtime/async/eventually.js";
import { Reservation } from "../../../runtime/memory/meter.js";
import { dnOfEncoded } from "../../../wire/encoded-entry.js";
import { encodeLookup } from "../../../wire/lookup.js";
import { PutRequest } from "../../../wire/put-request.js";
import { BatchRunner } from "../batch/batch-runner.js";
import { Pipeline } from "../batch/pipeline.js";
import type { Call } from "../call.js";
import type { Core } from "../core.js";
import { type Methods, rawUnary, unary } from "../method.js";
import { checkedBackendId, Fields, refWithId } from "./fields.js";
import { lockMethods } from "./locks.js";
import { Operations, removedCountOf } from "./operations.js";
import { searchMethod } from "./search.js";
import { watchMethod } from "./watch.js";

export function entryCacheMethods(core: Core): Methods<typeof api.EntryCacheService> {
  const { cache, tiers, schema } = core;
  const fields = new Fields(schema);
  const operations = new Operations(tiers, fields);
  const batches = new BatchRunner(operations, core);

  function getEntry(request: api.GetEntryRequest): Eventually<Uint8Array> {
    return andThen(operations.get(request), encodeLookup);
  }

  function getEntryInTurn(request: api.GetEntryRequest, { meter, signal }: Call): Eventually<Uint8Array> {
    const room = new Reservation(meter);
    return andThen(meter.reserve(operations.sizeOf(request), room, signal), () => {
      room.set(0);
      signal.throwIfAborted();
      return getEntry(request);
    });
  }

  return {
    getEntry: rawUnary(api.GetEntryRequest, (request, call) =>
      call.meter.isContended ? getEntryInTurn(request, call) : getEntry(request),
    ),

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
      cache.whenSettled(removedCountOf(tiers.clear({ base: ROOT }, "reset"))),
    ),

    clearBackend: unary(api.ClearBackendRequest, api.ClearBackendResponse, ({ backendId }) =>
      cache.whenSettled(removedCountOf(tiers.clear({ backendId: checkedBackendId("backend_id", backendId) }))),
    ),

    clearSubtree: unary(api.ClearSubtreeRequest, api.ClearSubtreeResponse, (request) =>
      cache.whenSettled(operations.clearSubtree(request)),
    ),

    filtersAllowCaching: unary(api.FiltersAllowCachingRequest, api.FiltersAllowCachingResponse, ({ entry }) => {
      const level = cache.levels.choose(fields.entry(entry).encoded);
      return { allowed: level !== undefined && level.settings.type !== "null", level: level?.name ?? "" };
    }),

    ...lockMethods(core, fields),

    batch: { answer: (request: Buffer, call: Call) => batches.runBatch(request, call) },

    pipeline: {
      converse: (stream: ServerDuplexStream<Buffer, Uint8Array>, call: Call) =>
        new Pipeline(stream, batches, call.signal).ended,
    },

    search: searchMethod(core, fields),

    watch: watchMethod(core.watchers, fields),
  };
}
