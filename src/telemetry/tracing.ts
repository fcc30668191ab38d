import { type Metadata, status } from "@grpc/grpc-js";
import { ROOT_CONTEXT, SpanKind, SpanStatusCode, type TextMapGetter, type Tracer } from "@opentelemetry/api";
import { W3CTraceContextPropagator } from "@opentelemetry/core";
import type { Resource } from "@opentelemetry/resources";
import { BasicTracerProvider, BatchSpanProcessor, type SpanExporter } from "@opentelemetry/sdk-trace-base";
import { VERSION } from "../runtime/version.js";
import { type CallWatcher, methodAttributes, statusAttributes, type WatchedMethod } from "./call-watcher.js";
import type { OtlpSettings, Protocol } from "./otlp-settings.js";

const EXPORTERS: Record<Protocol, () => Promise<{ OTLPTraceExporter: new () => SpanExporter }>> = {
  "http/protobuf": () => import("@opentelemetry/exporter-trace-otlp-proto"),
  "http/json": () => import("@opentelemetry/exporter-trace-otlp-http"),
  grpc: () => import("@opentelemetry/exporter-trace-otlp-grpc"),
};

/** The statuses that mark a span as failed. The others do not mean a fault in the server. */
const FAILURES = [status.UNKNOWN, status.DEADLINE_EXCEEDED, status.INTERNAL, status.UNAVAILABLE, status.DATA_LOSS];
const MAX_DN_LENGTH = 1024;

const FROM_METADATA: TextMapGetter<Metadata> = {
  get: (metadata: Metadata, key: string): string[] => metadata.get(key).map(String),
  keys: (metadata: Metadata): string[] => Object.keys(metadata.getMap()),
};

/** Records one span for each call, as a child of the span in the caller's `traceparent`. */
export class Tracing {
  private readonly tracer: Tracer;
  private readonly propagator = new W3CTraceContextPropagator();

  private constructor(
    private readonly provider: BasicTracerProvider,
    private readonly withDns: boolean,
  ) {
    this.tracer = provider.getTracer("ditcache", VERSION);
  }

  static async start({ protocol, withDns }: NonNullable<OtlpSettings["traces"]>, resource: Resource): Promise<Tracing> {
    const { OTLPTraceExporter } = await EXPORTERS[protocol]();
    const spanProcessors = [new BatchSpanProcessor(new OTLPTraceExporter())];
    return new Tracing(new BasicTracerProvider({ resource, spanProcessors }), withDns);
  }

  watcherFor(method: WatchedMethod): CallWatcher {
    const name = method.path.slice(1);
    const options = { kind: SpanKind.SERVER, attributes: methodAttributes(method) };
    return (metadata, request) => {
      const span = this.tracer.startSpan(name, options, this.propagator.extract(ROOT_CONTEXT, metadata, FROM_METADATA));
      const dn = this.withDns && request !== undefined && span.isRecording() ? dnIn(method, request) : undefined;
      if (dn !== undefined) span.setAttribute("ldap.dn", dn.slice(0, MAX_DN_LENGTH).toWellFormed());
      return (code) => {
        if (FAILURES.includes(code))
          span.setStatus({ code: SpanStatusCode.ERROR }).setAttribute("error.type", status[code]);
        span.setAttributes(statusAttributes(code)).end();
      };
    };
  }

  shutdown(): Promise<void> {
    return this.provider.shutdown();
  }
}

/** The fields in which requests name a DN. */
interface DnFields {
  readonly dn?: string;
  readonly baseDn?: string;
  readonly entry?: { readonly dn: string };
  readonly key?: { readonly $case: string; readonly value: unknown };
}

function dnIn(method: WatchedMethod, request: Buffer): string | undefined {
  try {
    const { dn, baseDn, entry, key }: DnFields = method.requestDeserialize(request);
    return key?.$case === "dn" ? String(key.value) : (dn ?? baseDn ?? entry?.dn);
  } catch {
    // The handler will refuse the request.
    return undefined;
  }
}
