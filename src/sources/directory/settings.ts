import type { Dn } from "../../cache/record.js";
import type { ServerSettings } from "./client/ldap-client.js";
import type { FeedKind } from "./feeds/registry.js";

/** The checked `upstream` section. */
export interface UpstreamSettings extends ServerSettings {
  readonly base: Dn;
  readonly mode: "on_demand" | "mirror";
  readonly changeFeed: FeedKind | "auto" | "none";
  readonly heartbeatMs: number;
  readonly pollIntervalMs: number;
  readonly maxAgeMs: number;
  readonly ttlMs: number;
  readonly negativeTtlMs: number;
  readonly staleIfErrorMs: number;
  readonly attributes: readonly string[];
  readonly indexes: readonly string[];
}
