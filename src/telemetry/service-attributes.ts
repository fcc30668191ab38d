import { randomUUID } from "node:crypto";
import type { Attributes } from "@opentelemetry/api";
import { VERSION } from "../runtime/version.js";

/** Describes this process, unless `OTEL_SERVICE_NAME` or `OTEL_RESOURCE_ATTRIBUTES` overrides it. */
export const SERVICE_ATTRIBUTES: Attributes = {
  "service.name": "ditcache",
  "service.version": VERSION,
  // Without it, a collector takes the counters of all sidecars for one series.
  "service.instance.id": randomUUID(),
};
