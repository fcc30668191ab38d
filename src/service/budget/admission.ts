import type { MemoryGuard } from "../../cache/levels/memory-guard.js";
import { GcTuner } from "../../runtime/memory/gc-tuner.js";
import { MemoryWaitQueue } from "../../runtime/memory/memory-wait-queue.js";
import { RequestMemoryBudget } from "../../runtime/memory/request-memory-budget.js";
import { MAX_RESPONSE_BYTES } from "../../wire/limits.js";
import type { Core } from "../core.js";
import type { ClientConnection } from "./connection-limit.js";
import { ConnectionLimit } from "./connection-limit.js";
import type { MeteredRequest } from "./request-meter.js";
import { RequestMeter } from "./request-meter.js";

/** The share of the memory limit that calls in flight may hold. */
const BUDGET_SHARE = 0.1;
/** A batch's response takes three times its size while it is built and sent, and other calls go on meanwhile. */
const RESPONSE_SHARE_OF_FREE = 1 / 5;
/** Enough for the largest entry and 10,000 error results. */
const ANY_ENTRY_BYTES = 17 * 2 ** 20;
/** The memory limit divided by these gives the number of calls and of connections that may be open. */
const BYTES_PER_CALL = 128 * 1024;
const BYTES_PER_CONNECTION = 256 * 1024;
/** A connection may have this many calls open however full the sidecar is, so that a greedy one starves no other. */
const ASSURED_CALLS = 4;
/** After this long a large response is built anyway, and the budget ends whichever calls it must. */
const MAX_WAIT_FOR_ROOM_MS = 5000;

/** Bounds what clients have in flight: their connections, their calls, and the memory that those hold. */
export class Admission {
  readonly budget: RequestMemoryBudget;
  readonly waitQueue: MemoryWaitQueue;
  readonly gcTuner: GcTuner;
  readonly connections: ConnectionLimit;
  openCalls = 0;
  refusals = 0;
  private readonly maxCalls: number;
  private readonly guard: MemoryGuard;

  constructor({ memoryLimitBytes, clock, guard }: Pick<Core, "memoryLimitBytes" | "clock" | "guard">) {
    this.budget = new RequestMemoryBudget(BUDGET_SHARE * memoryLimitBytes, clock);
    this.waitQueue = new MemoryWaitQueue(clock, MAX_WAIT_FOR_ROOM_MS);
    this.gcTuner = new GcTuner(memoryLimitBytes, clock);
    this.connections = new ConnectionLimit(memoryLimitBytes / BYTES_PER_CONNECTION);
    this.maxCalls = memoryLimitBytes / BYTES_PER_CALL;
    this.guard = guard;
  }

  /** The largest response that may be built now. */
  get maxResponseBytes(): number {
    const affordable = Math.floor(RESPONSE_SHARE_OF_FREE * this.guard.freeBytes);
    return Math.min(MAX_RESPONSE_BYTES, Math.max(ANY_ENTRY_BYTES, affordable));
  }

  /** Undefined if too many calls are open. Otherwise the transport must close the meter when the call ends. */
  admit(call: MeteredRequest, connection: ClientConnection): RequestMeter | undefined {
    this.connections.markUsed(connection);
    if (this.openCalls >= this.maxCalls && connection.openCalls >= ASSURED_CALLS) return void this.refusals++;
    this.openCalls++;
    connection.openCalls++;
    return new RequestMeter(call, this, () => {
      this.openCalls--;
      connection.openCalls--;
    });
  }
}
