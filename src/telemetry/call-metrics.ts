import { Histogram } from "../runtime/histogram.js";
import { type CallWatcher, methodAttributes, statusAttributes, type WatchedMethod } from "./call-watcher.js";
import { durations, type Metric, type Series } from "./metric.js";

/** How long calls take, by method and status. */
export class CallMetrics {
  /** A request is a call that ends by itself, a message of a pipeline, or an LDAP operation. */
  readonly requests: Histogram = new Histogram();
  private readonly series: Series<Histogram>[] = [];

  watcherFor(method: WatchedMethod, isOpenEnded: boolean): CallWatcher {
    const byStatus: Histogram[] = [];
    return () => {
      const startedAt = performance.now();
      return (code) => {
        byStatus[code] ??= this.addSeries(method, code);
        const seconds = (performance.now() - startedAt) / 1000;
        byStatus[code].record(seconds);
        if (!isOpenEnded) this.requests.record(seconds);
      };
    };
  }

  read(): Metric[] {
    return [
      durations("rpc.server.call.duration", "From the arrival of a request to its answer", this.series),
      durations("ditcache.request.duration", "The same for calls, pipeline messages and LDAP operations", [
        [{}, this.requests],
      ]),
    ];
  }

  private addSeries(method: WatchedMethod, code: number): Histogram {
    const histogram = new Histogram();
    this.series.push([{ ...methodAttributes(method), ...statusAttributes(code) }, histogram]);
    return histogram;
  }
}
