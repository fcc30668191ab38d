import * as api from "../../../gen/ditcache/v1/dit_map.js";
import type { MapBytes, MapItem } from "../../../maps/named-maps.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { invalid } from "../../../runtime/refusal.js";
import type { MapView } from "../../../service/maps.js";
import { type Decoder, decode } from "../../../wire/message-reader.js";
import { MessageWriter } from "../../../wire/message-writer.js";
import { putAllFields } from "../../../wire/put-all-request.js";
import type { TransportDeps } from "../../transport.js";
import type { StreamCall } from "../call.js";
import { type Encoder, type Method, type Methods, malformedRequest, rawUnary, streaming, unary } from "../method.js";
import { PageWriter } from "../page-writer.js";
import { checkedName, checkSize, checkText, Fields } from "./fields.js";

type ListRequest = api.ListSubtreeRequest;

export function ditMapMethods({
  service: { maps },
  schema,
  scheduler,
}: TransportDeps): Methods<typeof api.DitMapService> {
  const fields = new Fields(schema);

  function checkedDn(field: string, dn: string | undefined): string {
    return fields.dn(field, dn).text;
  }

  /** A unary call that runs in steps, and to its end even if the caller goes. */
  function stepped<Request, Response>(
    decoder: Decoder<Request>,
    encoder: Encoder<Response>,
    handle: (request: Request) => Steps<NoInfer<Response>>,
  ): Method {
    return unary(decoder, encoder, (request) => scheduler.run(handle(request)));
  }

  function query<Response>(
    decoder: Decoder<api.GetRequest>,
    encoder: Encoder<Response>,
    ask: (map: MapView, dn: string) => NoInfer<Response>,
  ): Method {
    return stepped(decoder, encoder, ({ map, dn }) =>
      maps.query(checkedName("map", map), (view) => ask(view, checkedDn("dn", dn))),
    );
  }

  function listing<Item>(
    select: (map: MapView, dn: string) => Iterable<Item>,
    encode: (item: Item) => Uint8Array,
  ): Method {
    // The four listings' requests have the same fields.
    return streaming(api.ListSubtreeRequest, function* ({ map, dn, limit }: ListRequest, call): Steps<void> {
      const [name, base] = [checkedName("map", map), checkedDn("dn", dn)];
      const pages = new PageWriter(call, 1);
      yield* maps.list(
        name,
        (view) => select(view, base),
        limit,
        (item) => pages.add(encode(item)),
      );
      yield* pages.flush();
    });
  }

  function* putAll(request: Buffer): Steps<Uint8Array> {
    const checked: MapItem[] = [];
    let name = "";
    for (const { map, item } of refusingMalformed(putAllFields(request))) {
      name = map ?? name;
      if (item !== undefined) {
        const field = `items[${checked.length}]`;
        checked.push([checkedDn(`${field}.dn`, item.dn), toBytes(`${field}.value`, item.value)]);
        maps.checkRoomToHold(checked.length);
      }
      yield;
    }
    yield* maps.putAll(checkedName("map", name), checked);
    return api.PutAllResponse.encode({}).finish();
  }

  function removeSubtree({ map, dn, returnRemoved }: api.RemoveSubtreeRequest, call: StreamCall): Steps<void> {
    return maps.removeSubtree(checkedName("map", map), checkedDn("dn", dn), function* (size, items): Steps<void> {
      const pages = new PageWriter(call, 2, new MessageWriter().int64(1, BigInt(size)).finish());
      for (const item of items) {
        if (returnRemoved) yield* pages.add(encodeItem(item));
        else yield;
      }
      yield* pages.sendLast();
    });
  }

  /** Encodes one map in each step, because there can be tens of thousands. */
  function* listMaps(): Steps<Uint8Array> {
    const response = new MessageWriter();
    for (const { name, size, sizeBytes } of yield* maps.summaries()) {
      const summary = { name, size: BigInt(size), sizeBytes: BigInt(sizeBytes) };
      response.raw(api.ListMapsResponse.encode({ maps: [summary] }).finish());
      yield;
    }
    return response.finish();
  }

  return {
    size: stepped(api.SizeRequest, api.SizeResponse, ({ map }) =>
      maps.query(checkedName("map", map), ({ size, isEmpty }) => ({ size: BigInt(size), isEmpty })),
    ),

    containsKey: query(api.ContainsKeyRequest, api.ContainsKeyResponse, (map, dn) => ({ present: map.has(dn) })),

    containsValue: stepped(
      api.ContainsValueRequest,
      api.ContainsValueResponse,
      function* ({ map, value }): Steps<api.ContainsValueResponse> {
        const sought = toBytes("value", value);
        return { present: yield* maps.containsValue(checkedName("map", map), sought) };
      },
    ),

    get: query(api.GetRequest, api.GetResponse, (map, dn) => ({ value: fromBytes(map.get(dn)) })),

    put: stepped(api.PutRequest, api.PutResponse, function* ({ map, dn, value }): Steps<api.PutResponse> {
      const previous = yield* maps.put(checkedName("map", map), [checkedDn("dn", dn), toBytes("value", value)]);
      return { previous: fromBytes(previous) };
    }),

    putAll: { answer: (request: Buffer) => scheduler.run(putAll(request)) },

    remove: stepped(api.RemoveRequest, api.RemoveResponse, function* ({ map, dn }): Steps<api.RemoveResponse> {
      return { previous: fromBytes(yield* maps.remove(checkedName("map", map), checkedDn("dn", dn))) };
    }),

    clearMap: stepped(api.ClearMapRequest, api.ClearMapResponse, function* ({ map }): Steps<api.ClearMapResponse> {
      return { removedCount: BigInt(yield* maps.clear(checkedName("map", map))) };
    }),

    getBaseDn: query(api.GetBaseDnRequest, api.GetBaseDnResponse, (map, dn) => {
      const base = map.baseOf(dn);
      return { base: base && { dn: base[0], value: fromBytes(base[1]) } };
    }),

    containsSubtree: query(api.ContainsSubtreeRequest, api.ContainsSubtreeResponse, (map, dn) => ({
      present: map.hasSubtree(dn),
    })),

    hasSubordinate: query(api.HasSubordinateRequest, api.HasSubordinateResponse, (map, dn) => ({
      present: map.hasSubordinate(dn),
    })),

    listSubtree: listing((map, dn) => map.subtree(dn), encodeItem),
    listChildren: listing((map, dn) => map.children(dn), encodeItem),
    listClosestSubordinates: listing((map, dn) => map.closestSubordinates(dn), encodeItem),
    computeChildrenDns: listing(
      (map, dn) => map.computeChildrenDns(dn),
      (dn) => Buffer.from(dn),
    ),
    removeSubtree: streaming(api.RemoveSubtreeRequest, removeSubtree),

    listMaps: rawUnary(api.ListMapsRequest, () => scheduler.run(listMaps())),
  };
}

function* refusingMalformed<Field>(fields: Iterable<Field>): Generator<Field, void> {
  try {
    yield* fields;
  } catch (error) {
    throw malformedRequest(error);
  }
}

/** A value is kept as its encoded `MapValue`, so equal strings mean equal form and content. */
function toBytes(field: string, value: api.MapValue | undefined): MapBytes {
  if (value?.kind === undefined) throw invalid(field, "is required, as text or data");
  const { $case, value: content } = value.kind;
  if ($case === "text") checkText(`${field}.text`, content);
  checkSize(field, Buffer.byteLength(content));
  const writer = new MessageWriter();
  return ($case === "text" ? writer.string(1, content) : writer.delimited(2, content)).finish().toString("latin1");
}

function fromBytes(bytes: MapBytes | undefined): api.MapValue | undefined {
  return bytes === undefined ? undefined : decode(api.MapValue, Buffer.from(bytes, "latin1"));
}

function encodeItem([dn, value]: MapItem): Uint8Array {
  return new MessageWriter().string(1, dn).delimited(2, Buffer.from(value, "latin1")).finish();
}
