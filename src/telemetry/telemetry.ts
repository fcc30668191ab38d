import type { IncomingMessage, ServerResponse } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { systemClock } from "../runtime/clock.js";
import type { Histogram } from "../runtime/histogram.js";
import { LogRateLimiter } from "../runtime/log-rate-limiter.js";
import { causeOf } from "../runtime/system-cause.js";
import { CallMetrics } from "./call-metrics.js";
import { type CallWatcher, combineWatchers, type WatchedMethod } from "./call-watcher.js";
import type { Exports } from "./exports.js";
import type { Metric } from "./metric.js";
import { OtelVariables } from "./otel-variables.js";
import { readOtlpSettings } from "./otlp-settings.js";
import { ProcessMetrics } from "./process-metrics.js";
import { PROMETHEUS_CONTENT_TYPE, prometheusText } from "./prometheus.js";
import { SERVICE_ATTRIBUTES } from "./service-attributes.js";

/** A collector that is down must not hold up the exit. */
const LAST_EXPORT_MS = 2000;

/** Metrics for scrapers, and metrics and traces for an OTLP collector. */
export class Telemetry {
  private resourceAttributes = SERVICE_ATTRIBUTES;
  private readonly calls = new CallMetrics();
  private readonly process: ProcessMetrics;
  private exports: Exports | undefined;
  private readonly warningLimiter = new LogRateLimiter(systemClock);

  constructor(
    private readonly readCore: () => Metric[],
    memoryLimitBytes: number,
    private readonly log: Logger,
  ) {
    this.process = new ProcessMetrics(memoryLimitBytes);
  }

  /** A transport records here each request that `watcherFor` does not see. */
  get requests(): Histogram {
    return this.calls.requests;
  }

  /** Loads OpenTelemetry's SDK only if the variables need it. Call it before `watcherFor`. */
  async startExports(env: NodeJS.ProcessEnv): Promise<void> {
    const variables = new OtelVariables(env);
    const settings = readOtlpSettings(variables, env);
    if (variables.isSet("OTEL_SERVICE_NAME") || variables.isSet("OTEL_RESOURCE_ATTRIBUTES")) {
      const { RESOURCE, lacksAskedAttributes } = await import("./resource.js");
      this.resourceAttributes = RESOURCE.attributes;
      if (lacksAskedAttributes(env))
        variables.warnIfSet(
          "OTEL_RESOURCE_ATTRIBUTES",
          'write it as key=value,... and percent-encode "=", "," and "%"',
        );
    }
    if (settings.metrics !== undefined || settings.traces !== undefined) {
      const { startExports } = await import("./exports.js");
      const onError = (error: unknown): void => this.warn(error);
      this.exports = await startExports(settings, { variables, read: () => this.read(), onError });
    }
    for (const warning of variables.warnings)
      this.log.warn({ cause: withoutSecrets(warning) }, "cannot use a telemetry setting");
  }

  readonly watcherFor = (method: WatchedMethod, isOpenEnded: boolean): CallWatcher => {
    const timer = this.calls.watcherFor(method, isOpenEnded);
    const tracing = this.exports?.tracing;
    return tracing === undefined ? timer : combineWatchers(timer, tracing.watcherFor(method));
  };

  readonly serveMetrics = (_: IncomingMessage, response: ServerResponse): void => {
    const text = prometheusText(this.resourceAttributes, this.read());
    response.writeHead(200, { "content-type": PROMETHEUS_CONTENT_TYPE }).end(text);
  };

  async stop(): Promise<void> {
    this.process.stop();
    const sent = Promise.allSettled([this.exports?.metrics?.shutdown(), this.exports?.tracing?.shutdown()]);
    await Promise.race([sent, sleep(LAST_EXPORT_MS, undefined, { ref: false })]);
  }

  private read(): Metric[] {
    return [...this.readCore(), ...this.calls.read(), ...this.process.read()];
  }

  private warn(error: unknown): void {
    if (!this.warningLimiter.allow()) return;
    this.log.warn({ cause: causeOf(error) }, "cannot export telemetry");
  }
}

/** The SDK's and grpc-js's messages quote an endpoint with its password, and a header with its value. */
function withoutSecrets(message: string): string {
  return message.replace(/\/\/[^/]*@/g, "//").replace(/ value ".*"/s, " value");
}
