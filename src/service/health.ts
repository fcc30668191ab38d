import type { Health, Warning } from "../sources/health.js";
import type { Core } from "./core.js";

/** How each configured source is doing. `GetStats` and the metrics both show this, so they cannot disagree. */
export function healthOfSources({ upstream, shared }: Pick<Core, "upstream" | "shared">): Health[] {
  return [...(upstream?.health() ?? []), ...(shared === undefined ? [] : [shared.health()])];
}

export function warningsOfSources({ upstream, shared }: Pick<Core, "upstream" | "shared">): Warning[] {
  return [...(upstream?.warnings() ?? []), ...(shared?.warnings() ?? [])];
}
