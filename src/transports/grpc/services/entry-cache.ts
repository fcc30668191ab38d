import type { ServerDuplexStream } from "@grpc/grpc-js";
import * as api from "../../../gen/ditcache/v1/entry_cache.js";
import { encodeLookup } from "../../../wire/lookup.js";
import { PutRequest } from "../../../wire/put-request.js";
import type { TransportDeps } from "../../transport.js";
import { BatchRunner } from "../batch/batch-runner.js";
import { Pipeline } from "../batch/pipeline.js";
import type { Call } from "../call.js";
import { type Methods, rawUnary, unary } from "../method.js";
import { checkedBackendId, Fields, refWithId } from "./fields.js";
import { lockMethods } from "./locks.js";
import { searchMethod } from "./search.js";
import { watchMethod } from "./watch.js";
import { removedCountOf, WriteHandlers } from "./write-handlers.js";

export function entryCacheMethods({
  service,
  schema,
  scheduler,
  log,
  telemetry,
}: TransportDeps): Methods<typeof api.EntryCacheService> {
  const { reads, writes } = service;
  const fields = new Fields(schema);
  const handlers = new WriteHandlers(writes, fields);
  const batches = new BatchRunner({ service, fields, scheduler, log });

  return {
    getEntry: rawUnary(api.GetEntryRequest, (request, call) =>
      reads.getWithinBudget(fields.get(request), call, encodeLookup),
    ),

    containsEntry: unary(api.ContainsEntryRequest, api.ContainsEntryResponse, ({ dn }) => ({
      present: reads.contains(fields.dn("dn", dn)),
    })),

    getEntryId: unary(api.GetEntryIdRequest, api.GetEntryIdResponse, ({ dn }) => ({
      ref: reads.refOf(fields.key("dn", dn)),
    })),

    getEntryDn: unary(api.GetEntryDnRequest, api.GetEntryDnResponse, ({ ref }) => ({ dn: reads.dnOf(refWithId(ref)) })),

    putEntry: unary(PutRequest, api.PutEntryResponse, (request) => handlers.put(request)),

    putEntryIfAbsent: unary(PutRequest, api.PutEntryIfAbsentResponse, (request) => handlers.putIfAbsent(request)),

    removeEntry: unary(api.RemoveEntryRequest, api.RemoveEntryResponse, (request) => handlers.remove(request)),

    clear: unary(api.ClearRequest, api.ClearResponse, () => removedCountOf(writes.clearAll())),

    clearBackend: unary(api.ClearBackendRequest, api.ClearBackendResponse, ({ backendId }) =>
      removedCountOf(writes.clear({ backendId: checkedBackendId("backend_id", backendId) })),
    ),

    clearSubtree: unary(api.ClearSubtreeRequest, api.ClearSubtreeResponse, ({ baseDn }) =>
      removedCountOf(writes.clear({ base: fields.dn("base_dn", baseDn) })),
    ),

    filtersAllowCaching: unary(api.FiltersAllowCachingRequest, api.FiltersAllowCachingResponse, ({ entry }) =>
      writes.levelFor(fields.entry(entry).encoded),
    ),

    ...lockMethods(service.locking, fields),

    batch: { answer: (request: Buffer, call: Call) => batches.runBatch(request, call) },

    pipeline: {
      serve: (stream: ServerDuplexStream<Buffer, Uint8Array>, call: Call) =>
        new Pipeline(stream, batches, service.invalidations, call.signal, telemetry.requests).ended,
    },

    search: searchMethod(service, fields),

    watch: watchMethod(service.watching, fields),
  };
}
