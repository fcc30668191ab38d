import type { UpstreamSettings } from "../../sources/directory/settings.js";
import type { Upstream } from "../../sources/directory/upstream.js";
import type { Problem } from "../../sources/health.js";
import { type Finding, ofHealth } from "./finding.js";

/** A feed of the whole naming context is reported down twice before the base alone is tried. */
const MAX_BREAKS = 3;
/** A poll comes before the heartbeat, so that a feed which polls has done so when it is judged. */
const [POLL_INTERVAL_MS, HEARTBEAT_MS] = [200, 400];

/** The check waits for a heartbeat, so the doctor's feed beats sooner than a sidecar's. */
export function withEarlyHeartbeat(settings: UpstreamSettings): UpstreamSettings {
  return {
    ...settings,
    heartbeatMs: Math.min(settings.heartbeatMs, HEARTBEAT_MS),
    pollIntervalMs: Math.min(settings.pollIntervalMs, POLL_INTERVAL_MS),
  };
}

/** A feed's first outcome says little: one that starts may break at once, and one that breaks may hold at the next try. */
export async function checkFeed(upstream: Upstream): Promise<Finding[]> {
  const { changes } = upstream;
  const [breaks] = await Promise.all([changes.hasFeed ? breaksUntilSettled(upstream) : [], changes.start()]);
  const health = changes.health();
  const warnings: Problem[] = upstream.warnings().filter(({ component }) => component === "feed");
  const last = breaks.at(-1);
  if (last !== undefined && health.problem === undefined)
    warnings.push({ cause: `before it held, it reported: ${last.cause}`, advice: last.advice });
  return ofHealth("feed", health, warnings);
}

/** Resolves once the feed has passed a heartbeat, is refused, or has broken too often. */
function breaksUntilSettled({ invalidator }: Upstream): Promise<Problem[]> {
  const breaks: Problem[] = [];
  return new Promise((resolve) => {
    invalidator.onReport = (report): void => {
      if (report === "down") breaks.push(invalidator.health.problem as Problem);
      if (report !== "heartbeat" && report !== "none" && breaks.length < MAX_BREAKS) return;
      invalidator.onReport = undefined;
      resolve(breaks);
    };
  });
}
