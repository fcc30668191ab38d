import type { Metadata } from "@grpc/grpc-js";
import { ROOT_CONTEXT, SpanKind, SpanStatusCode, type TextMapGetter, type Tracer } from "@opentelemetry/api";
import { W3CTraceContextPropagator } from "@opentelemetry/core";
import type { Resource } from "@opentelemetry/resources";
import {
  AlwaysOffSampler,
  AlwaysOnSampler,
  BasicTracerProvider,
  BatchSpanProcessor,
  ConsoleSpanExporter,
  ParentBasedSampler,
  type Sampler,
  type SpanExporter,
  TraceIdRatioBasedSampler,
} from "@opentelemetry/sdk-trace-base";
import { VERSION } from "../runtime/version.js";
import {
  type CallWatcher,
  isServerFault,
  methodAttributes,
  statusAttributes,
  type WatchedMethod,
} from "./call-watcher.js";
import type { Protocol, TraceSettings } from "./otlp-settings.js";

type Exporter = new (options: { timeoutMillis: number }) => SpanExporter;

const EXPORTERS: Record<Protocol, () => Promise<{ OTLPTraceExporter: Exporter }>> = {
  "http/protobuf": () => import("@opentelemetry/exporter-trace-otlp-proto"),
  "http/json": () => import("@opentelemetry/exporter-trace-otlp-http"),
  grpc: () => import("@opentelemetry/exporter-trace-otlp-grpc"),
};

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
    private readonly settings: TraceSettings,
  ) {
    this.tracer = provider.getTracer("ditcache", VERSION);
  }

  static async start(settings: TraceSettings, resource: Resource): Promise<Tracing> {
    const { console, otlp, sampling, batching, limits: spanLimits } = settings;
    const exporters: SpanExporter[] = console ? [new ConsoleSpanExporter()] : [];
    if (otlp !== undefined) {
      const { OTLPTraceExporter } = await EXPORTERS[otlp.protocol]();
      exporters.push(new OTLPTraceExporter({ timeoutMillis: otlp.timeoutMs }));
    }
    const spanProcessors = exporters.map((exporter) => new BatchSpanProcessor(exporter, { ...batching }));
    const sampler = samplerFor(sampling);
    return new Tracing(new BasicTracerProvider({ resource, sampler, spanLimits, spanProcessors }), settings);
  }

  watcherFor(method: WatchedMethod): CallWatcher {
    const name = method.path.slice(1);
    const options = { kind: SpanKind.SERVER, attributes: methodAttributes(method) };
    const { withDns, readsTraceparent } = this.settings;
    return (metadata, request) => {
      const parent = readsTraceparent ? this.propagator.extract(ROOT_CONTEXT, metadata, FROM_METADATA) : ROOT_CONTEXT;
      const span = this.tracer.startSpan(name, options, parent);
      const dn = withDns && request !== undefined && span.isRecording() ? dnIn(method, request) : undefined;
      if (dn !== undefined) span.setAttribute("ldap.dn", dn.slice(0, MAX_DN_LENGTH).toWellFormed());
      return (code) => {
        if (isServerFault(code)) span.setStatus({ code: SpanStatusCode.ERROR });
        span.setAttributes(statusAttributes(code)).end();
      };
    };
  }

  shutdown(): Promise<void> {
    return this.provider.shutdown();
  }
}

function samplerFor({ ratio, isParentBased }: TraceSettings["sampling"]): Sampler {
  if (isParentBased) return new ParentBasedSampler({ root: samplerFor({ ratio, isParentBased: false }) });
  if (ratio === 1) return new AlwaysOnSampler();
  return ratio === 0 ? new AlwaysOffSampler() : new TraceIdRatioBasedSampler(ratio);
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
