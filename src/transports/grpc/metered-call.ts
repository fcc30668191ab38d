import { constants, type Http2Session } from "node:http2";
import { type Metadata, ServerInterceptingCall, type ServerInterceptingCallInterface, status } from "@grpc/grpc-js";
import type { Eventually } from "../../runtime/async/eventually.js";
import type { SerialQueue } from "../../runtime/async/serial-queue.js";
import type { Clock } from "../../runtime/clock.js";
import type { GcTuner } from "../../runtime/memory/gc-tuner.js";
import type { MemoryWaitQueue } from "../../runtime/memory/memory-wait-queue.js";
import type { Meter, Reservation } from "../../runtime/memory/meter.js";
import type { Holder, RequestMemoryBudget } from "../../runtime/memory/request-memory-budget.js";
import type { Connections } from "./connections.js";
import { type CallInternals, forgetLastMessage, internalsOf, onArrival } from "./internals/call-internals.js";

type Listener = Parameters<ServerInterceptingCallInterface["start"]>[0];

/** What a call needs of the sidecar's admission. */
export interface Venue {
  readonly budget: RequestMemoryBudget;
  readonly waitQueue: MemoryWaitQueue;
  readonly gcTuner: GcTuner;
  readonly connections: Connections;
  readonly inflations: SerialQueue;
  readonly clock: Clock;
  /** Returns what gives the call's place back, or undefined if there is none for it. */
  enter(session: Http2Session | undefined): (() => void) | undefined;
}

/** What is still held when the call ends is released then. */
export interface CallMeter extends Meter {
  /** In a crowd, waits until a response of this length would get nobody evicted, and takes that room in `holding`. */
  reserve(length: number, reservation: Reservation, signal: AbortSignal): Eventually<void>;
  /** If the call ends before this work does, it keeps its place, these bytes and what it holds until then. */
  keepUntil(work: Promise<unknown>, bytes: number): void;
}

const METER = "ditcache.meter";
/** grpc-js copies each message once, in either direction. */
const COPIES = 2;
const FRAME_HEADER_BYTES = 5;
/** What grpc-js takes for a message that waits in a queue, however short. */
const QUEUED_MESSAGE_BYTES = 400;
const SHORT_MESSAGE_BYTES = 1024;
const MESSAGES_AHEAD = 16;
/** A shorter response never waits for room. */
const LONG_RESPONSE_BYTES = 128 * 1024;
const USUAL_HEADER_BYTES = 4096;
const STUCK_MS = 2000;

export function meterOf(metadata: Metadata): CallMeter {
  return metadata.getOpaque(METER) as CallMeter;
}

/** Counts what one call holds: its unread requests, its unsent responses, and what its handler declares. */
export class MeteredCall extends ServerInterceptingCall implements Holder, CallMeter {
  heldBytes = 0;
  movedAt = 0;
  waitsForRoom = false;
  private readonly internals: CallInternals;
  private listener: Listener | undefined;
  private leave: (() => void) | undefined;
  private isOpen = false;
  private arrivedBytes = 0;
  private deliveredBytes = 0;
  private unsentMessages = 0;
  private workBytes = 0;
  private queueBytes = 0;
  private hasResponded = false;
  private lasting: { readonly bytes: number } | undefined;

  constructor(
    private readonly call: ServerInterceptingCallInterface,
    private readonly venue: Venue,
    private readonly shape: { readonly requestStream: boolean; readonly responseStream: boolean },
  ) {
    super(call);
    this.internals = internalsOf(call);
  }

  get isMemoryLow(): boolean {
    return this.venue.budget.isHalfFull;
  }

  get isContended(): boolean {
    return this.venue.budget.isContendedFor(this) || !this.venue.waitQueue.isEmpty;
  }

  get waitsForCaller(): boolean {
    const isReceiving = this.arrivedBytes > this.deliveredBytes && !this.waitsForRoom;
    return this.isOpen && (this.unsentMessages > 0 || isReceiving);
  }

  get isEvictable(): boolean {
    return this.waitsForCaller || (this.isOpen && this.workBytes > 0);
  }

  override start(listener: Listener): void {
    const { stream } = this.internals;
    this.leave = this.venue.enter(stream.session);
    if (this.leave === undefined) return void this.refuse("too many calls are open for the sidecar's memory limit");
    this.isOpen = true;
    this.listener = listener;
    stream.on("close", () => this.close());
    if (this.shape.requestStream) {
      onArrival(stream, (bytes) => this.arrive(bytes));
      stream.on("data", () => this.weighQueue());
    } else {
      stream.prependListener("data", ({ length }: Buffer) => this.arrive(length));
    }
    if (this.internals.incomingEncoding !== "identity") this.meterInflation();
    this.call.start({
      onReceiveMetadata: (metadata) => {
        metadata.setOpaque(METER, this);
        const headerBytes = bytesOf(metadata);
        if (headerBytes > USUAL_HEADER_BYTES) this.hold(headerBytes);
        if (this.isOpen) listener.onReceiveMetadata(metadata);
      },
      onReceiveMessage: (message) => {
        this.deliveredBytes += FRAME_HEADER_BYTES + (message.length ?? 0);
        forgetLastMessage(this.internals);
        if (this.isOpen) listener.onReceiveMessage(message);
      },
      onReceiveHalfClose: () => this.isOpen && listener.onReceiveHalfClose(),
      onCancel: () => listener.onCancel(),
    });
  }

  /** A stream asks for more once it has taken what came before. Any other call keeps its request to the end. */
  override startRead(): void {
    if (this.shape.requestStream && this.deliveredBytes > 0) {
      this.count(-COPIES * this.deliveredBytes);
      this.arrivedBytes -= this.deliveredBytes;
      this.deliveredBytes = 0;
      this.weighQueue();
    }
    this.call.startRead();
  }

  /** grpc-js waits for each message to be written. Saying so early for a few short ones lets them share a write. */
  override sendMessage(message: { length?: number }, onSent: () => void): void {
    const length = message.length ?? 0;
    const bytes = COPIES * length + QUEUED_MESSAGE_BYTES;
    const isEarly = this.shape.responseStream && length < SHORT_MESSAGE_BYTES && this.unsentMessages < MESSAGES_AHEAD;
    this.unsentMessages++;
    this.count(bytes);
    if (!this.isOpen) return;
    this.hasResponded = true;
    this.call.sendMessage(message, () => {
      this.unsentMessages--;
      this.count(-bytes);
      if (!isEarly) onSent();
    });
    if (isEarly) onSent();
  }

  reserve(length: number, reservation: Reservation, signal: AbortSignal): Eventually<void> {
    if (length < LONG_RESPONSE_BYTES) return;
    const { budget, waitQueue } = this.venue;
    const bytes = COPIES * length;
    const go = (): void => {
      this.waitsForRoom = false;
      reservation.set(bytes);
    };
    this.waitsForRoom = true;
    return waitQueue.wait({ canGo: () => budget.clearWayFor(this, bytes), go }, signal);
  }

  hold(bytes: number): void {
    this.workBytes += bytes;
    this.count(bytes);
  }

  release(bytes: number): void {
    this.hold(-bytes);
  }

  keepUntil(work: Promise<unknown>, bytes: number): void {
    const lasting = { bytes };
    const onDone = (): void => {
      if (this.lasting !== lasting) return;
      this.lasting = undefined;
      if (!this.isOpen) this.close();
    };
    this.lasting = lasting;
    work.then(onDone, onDone);
  }

  evict(): void {
    this.close();
    this.refuse(
      "the calls in flight hold a tenth of the sidecar's memory limit; send less at once, and read the responses",
    );
    // The handler must let go now, and not only when the reset has gone out.
    this.listener?.onCancel();
    // If the client reads nothing at all, it never does go out, and only the connection's end frees the responses.
    const { stream } = this.internals;
    const { session } = stream;
    const cancel = this.venue.clock.after(STUCK_MS, () => session && this.venue.connections.drop(session));
    stream.once("close", cancel);
  }

  private arrive(bytes: number): void {
    if (this.internals.cancelled) return;
    this.arrivedBytes += bytes;
    this.count(COPIES * bytes);
  }

  /** A message may grow a thousandfold, so each is counted before the next is inflated. */
  private meterInflation(): void {
    const inflate = this.internals.decompressMessage.bind(this.internals);
    this.internals.decompressMessage = (frame, encoding): Promise<Buffer> =>
      this.venue.inflations.run(async () => {
        const message = this.isOpen ? await inflate(frame, encoding) : frame;
        this.arrive(FRAME_HEADER_BYTES + message.length - frame.length);
        return message;
      });
  }

  private weighQueue(): void {
    const change = QUEUED_MESSAGE_BYTES * this.internals.readQueue.length - this.queueBytes;
    this.queueBytes += change;
    this.count(change);
  }

  private count(bytes: number): void {
    if (!this.isOpen || bytes === 0) return;
    if (bytes > 0) this.venue.budget.add(this, bytes);
    else this.free(-bytes);
  }

  private free(bytes: number): void {
    this.venue.budget.subtract(this, bytes);
    this.venue.gcTuner.discarded(bytes);
  }

  private close(): void {
    const wasOpen = this.isOpen;
    this.isOpen = false;
    this.waitsForRoom = false;
    if (this.lasting === undefined) {
      this.free(this.heldBytes);
      this.leave?.();
      this.leave = undefined;
    } else if (wasOpen) {
      this.free(this.heldBytes);
      // Most work stops at once. What is still there in the next turn counts again.
      setImmediate(() => this.lasting && this.venue.budget.add(this, this.lasting.bytes + this.workBytes));
    }
  }

  /** A status would wait behind the unread responses. Clients read this reset as RESOURCE_EXHAUSTED too. */
  private refuse(details: string): void {
    const { stream } = this.internals;
    if (this.hasResponded) return void stream.close(constants.NGHTTP2_ENHANCE_YOUR_CALM);
    this.call.sendStatus({ code: status.RESOURCE_EXHAUSTED, details });
    // Left half open, the stream would keep what has arrived of its request. A reset in this turn can discard the status.
    setImmediate(() => stream.close());
  }
}

/** Headers may take 64 KiB, and are kept for as long as the call is open. */
function bytesOf(metadata: Metadata): number {
  let bytes = 0;
  for (const [name, values] of Object.entries(metadata.toJSON()))
    for (const value of values) bytes += name.length + value.length;
  return bytes;
}
