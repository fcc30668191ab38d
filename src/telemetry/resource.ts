import { unescape as percentDecode } from "node:querystring";
import { detectResources, envDetector, type Resource, resourceFromAttributes } from "@opentelemetry/resources";
import { SERVICE_ATTRIBUTES } from "./service-attributes.js";

/** The attributes of this process, with what `OTEL_SERVICE_NAME` and `OTEL_RESOURCE_ATTRIBUTES` add or override. */
export const RESOURCE: Resource = resourceFromAttributes(SERVICE_ATTRIBUTES).merge(
  detectResources({ detectors: [envDetector] }),
);

/** Whether the SDK has dropped `OTEL_RESOURCE_ATTRIBUTES`, as it does in silence if any part of it is malformed. */
export function lacksAskedAttributes(env: NodeJS.ProcessEnv): boolean {
  const pairs = (env.OTEL_RESOURCE_ATTRIBUTES ?? "").split(",").filter((pair) => pair.trim() !== "");
  return pairs.some((pair) => !(percentDecode(pair.replace(/=.*/s, "").trim()) in RESOURCE.attributes));
}
