import type { SharedTier } from "../sources/shared/shared-tier.js";
import { counter, gauge, labelled, type Metric } from "./metric.js";

export function sharedMetrics({ entries, publisher, subscriber, isSubscribed }: SharedTier): Metric[] {
  const changes = { ...publisher.counts, received: subscriber.counts.received };
  return [
    gauge("ditcache.shared.up", "1 while the sidecar follows the fleet's changes", Number(subscriber.isLive)),
    gauge("ditcache.shared.subscribed", "1 while those changes are pushed over pub/sub", Number(isSubscribed)),
    counter("ditcache.shared.reads", "Local misses that asked Redis", labelled("outcome", entries.counts)),
    counter("ditcache.shared.changes", "Changes sent to the fleet or heard from it", labelled("outcome", changes)),
    gauge("ditcache.shared.owed_changes", "Failed changes that will be sent once Redis is back", publisher.owedCount),
    counter("ditcache.shared.resets", "Times that all local entries were dropped", subscriber.counts.resets),
  ];
}
