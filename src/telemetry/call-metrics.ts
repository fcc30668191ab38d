import { Histogram } from "../runtime/histogram.js";
import { type CallWatcher, methodAttributes, statusAttributes, type WatchedMethod } from "./call-watcher.js";
import { durations, type Metric, type Series } from "./metric.js";

/** How long calls take, by method and status. */
export class CallMetrics {
  private readonly series: Series<Histogram>[] = [];

  watcherFor(method: WatchedMethod): CallWatcher {
    const byStatus: Histogram[] = [];
    return () => {
      const startedAt = performance.now();
      return (code) => {
        byStatus[code] ??= this.addSeries(method, code);
        byStatus[code].record((performance.now() - startedAt) / 1000);
      };
    };
  }

  read(): Metric[] {
    return [durations("rpc.server.call.duration", "From the arrival of a request to its answer", this.series)];
  }

  private addSeries(method: WatchedMethod, code: number): Histogram {
    const histogram = new Histogram();
    this.series.push([{ ...methodAttributes(method), ...statusAttributes(code) }, histogram]);
    return histogram;
  }
}
