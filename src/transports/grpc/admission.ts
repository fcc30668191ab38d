import type { Http2Session } from "node:http2";
import type { ServerInterceptingCall, ServerInterceptor } from "@grpc/grpc-js";
import { SerialQueue } from "../../runtime/async/serial-queue.js";
import type { Clock } from "../../runtime/clock.js";
import { GcTuner } from "../../runtime/memory/gc-tuner.js";
import { MemoryWaitQueue } from "../../runtime/memory/memory-wait-queue.js";
import { RequestMemoryBudget } from "../../runtime/memory/request-memory-budget.js";
import { MAX_RESPONSE_BYTES } from "../../wire/limits.js";
import { Connections } from "./connections.js";
import { MeteredCall, type Venue } from "./metered-call.js";

const BUDGET_SHARE = 0.1;
/** A batch's response takes three times its size while it is built and sent, and other calls go on meanwhile. */
const RESPONSE_SHARE_OF_FREE = 1 / 5;
/** The largest entry fits, beside 10,000 refusals. */
const ANY_ENTRY_BYTES = 17 * 2 ** 20;
/** Of the memory limit, for each call that may be open, and each connection. */
const BYTES_PER_CALL = 128 * 1024;
const BYTES_PER_CONNECTION = 256 * 1024;
/** A connection may have this many open however full the sidecar is, so that a greedy one starves no other. */
const ASSURED_CALLS = 4;
/** Then a large response is built all the same, and the budget decides who must go. */
const MAX_WAIT_FOR_ROOM_MS = 5000;

/** Bounds what clients have in flight: their connections, their calls, and the memory that those hold. */
export class Admission implements Venue {
  readonly budget: RequestMemoryBudget;
  readonly waitQueue: MemoryWaitQueue;
  readonly gcTuner: GcTuner;
  readonly connections: Connections;
  readonly inflations: SerialQueue = new SerialQueue();
  openCalls = 0;
  refusals = 0;
  private readonly maxCalls: number;

  constructor(
    memoryLimitBytes: number,
    readonly clock: Clock,
  ) {
    this.budget = new RequestMemoryBudget(BUDGET_SHARE * memoryLimitBytes, clock);
    this.waitQueue = new MemoryWaitQueue(clock, MAX_WAIT_FOR_ROOM_MS);
    this.gcTuner = new GcTuner(memoryLimitBytes, clock);
    this.connections = new Connections(memoryLimitBytes / BYTES_PER_CONNECTION);
    this.maxCalls = memoryLimitBytes / BYTES_PER_CALL;
  }

  readonly interceptor: ServerInterceptor = (method, call): ServerInterceptingCall =>
    new MeteredCall(call, this, method);

  maxResponseBytes(freeBytes: number): number {
    return Math.min(MAX_RESPONSE_BYTES, Math.max(ANY_ENTRY_BYTES, Math.floor(RESPONSE_SHARE_OF_FREE * freeBytes)));
  }

  enter(session: Http2Session | undefined): (() => void) | undefined {
    const connection = this.connections.use(session);
    if (this.openCalls >= this.maxCalls && connection.openCalls >= ASSURED_CALLS) return void this.refusals++;
    this.openCalls++;
    connection.openCalls++;
    return () => {
      this.openCalls--;
      connection.openCalls--;
    };
  }
}
