import type { Logger } from "pino";
import type { Options } from "../config/options.js";
import type { Schema } from "../ldap/schema/schema.js";
import type { SliceScheduler } from "../runtime/async/slice-scheduler.js";
import type { Clock } from "../runtime/clock.js";
import type { Service } from "../service/service.js";
import type { Telemetry } from "../telemetry/telemetry.js";

/** One protocol in which clients reach the service layer. Its constructor checks its settings, but opens nothing. */
export interface Transport {
  /** Called once the cache is loaded. Returns the addresses as bound, for the log. */
  listen(): Promise<string[]>;
  /** Lets the calls in progress finish, and cuts off those that take longer than `graceMs`. */
  stop(graceMs: number): Promise<void>;
}

export interface TransportDeps {
  readonly service: Service;
  readonly options: Options;
  /** The mode of Unix sockets. */
  readonly socketMode: number;
  readonly telemetry: Telemetry;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
  readonly log: Logger;
}
