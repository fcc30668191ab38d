import { randomUUID } from "node:crypto";
import { unescape as percentDecode } from "node:querystring";
import { detectResources, envDetector, type Resource, resourceFromAttributes } from "@opentelemetry/resources";
import { VERSION } from "../runtime/version.js";

/** Describes this process. `OTEL_SERVICE_NAME` and `OTEL_RESOURCE_ATTRIBUTES` override any of it. */
export function processResource(): Resource {
  return resourceFromAttributes({
    "service.name": "ditcache",
    "service.version": VERSION,
    // Without it, a collector takes the counters of all sidecars for one series.
    "service.instance.id": randomUUID(),
  }).merge(detectResources({ detectors: [envDetector] }));
}

/** Whether the SDK has dropped `OTEL_RESOURCE_ATTRIBUTES`, as it does in silence if any part of it is malformed. */
export function lacksAskedAttributes({ attributes }: Resource, env: NodeJS.ProcessEnv): boolean {
  const pairs = (env.OTEL_RESOURCE_ATTRIBUTES ?? "").split(",").filter((pair) => pair.trim() !== "");
  return pairs.some((pair) => !(percentDecode(pair.replace(/=.*/s, "").trim()) in attributes));
}
