import { constants } from "node:http2";
import { type Metadata, ServerInterceptingCall, type ServerInterceptingCallInterface, status } from "@grpc/grpc-js";
import type { SerialQueue } from "../../runtime/async/serial-queue.js";
import type { Clock } from "../../runtime/clock.js";
import type { Admission } from "../../service/budget/admission.js";
import type { MeteredRequest, RequestMeter } from "../../service/budget/request-meter.js";
import { COPIES } from "../../service/budget/request-meter.js";
import type { Connections } from "./connections.js";
import {
  type CallInternals,
  forgetLastMessage,
  internalsOf,
  onArrival,
  wrapDecompression,
} from "./internals/call-internals.js";

type Listener = Parameters<ServerInterceptingCallInterface["start"]>[0];

export interface MeteringDeps {
  readonly admission: Admission;
  readonly connections: Connections;
  readonly decompressions: SerialQueue;
  readonly clock: Clock;
}

const METER = "ditcache.meter";
const FRAME_HEADER_BYTES = 5;
/** What grpc-js takes for a message that waits in a queue, however short. */
const QUEUED_MESSAGE_BYTES = 400;
const SHORT_MESSAGE_BYTES = 1024;
const MESSAGES_AHEAD = 16;
const USUAL_HEADER_BYTES = 4096;
const STUCK_MS = 2000;

export function meterOf(metadata: Metadata): RequestMeter {
  return metadata.getOpaque(METER) as RequestMeter;
}

/** Admits a gRPC call, and counts its unread requests, unsent responses and large headers on its meter. */
export class MeteredCall extends ServerInterceptingCall implements MeteredRequest {
  private readonly internals: CallInternals;
  private listener: Listener | undefined;
  private meter: RequestMeter | undefined;
  private arrivedBytes = 0;
  private deliveredBytes = 0;
  private unsentMessages = 0;
  private queueBytes = 0;
  private hasResponded = false;

  constructor(
    private readonly call: ServerInterceptingCallInterface,
    private readonly deps: MeteringDeps,
    private readonly shape: { readonly requestStream: boolean; readonly responseStream: boolean },
  ) {
    super(call);
    this.internals = internalsOf(call);
  }

  get hasUnsentResponses(): boolean {
    return this.unsentMessages > 0;
  }

  get isReceiving(): boolean {
    return this.arrivedBytes > this.deliveredBytes;
  }

  private get isOpen(): boolean {
    return this.meter?.isOpen === true;
  }

  override start(listener: Listener): void {
    const { stream } = this.internals;
    const meter = this.deps.admission.admit(this, this.deps.connections.of(stream.session));
    if (meter === undefined) return void this.refuse("too many calls are open for the sidecar's memory limit");
    this.deps.admission.gcTuner.countCall();
    this.meter = meter;
    this.listener = listener;
    stream.on("close", () => meter.close());
    if (this.shape.requestStream) {
      onArrival(stream, (bytes) => this.arrive(bytes));
      stream.on("data", () => this.weighQueue());
    } else {
      stream.prependListener("data", ({ length }: Buffer) => this.arrive(length));
    }
    if (this.internals.incomingEncoding !== "identity") this.meterDecompression();
    this.call.start({
      onReceiveMetadata: (metadata) => {
        metadata.setOpaque(METER, meter);
        const headerBytes = bytesOf(metadata);
        if (headerBytes > USUAL_HEADER_BYTES) meter.hold(headerBytes);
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

  /** grpc-js sends the next message only after `onSent`. Calling it early for a few short ones lets them share a write. */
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

  evict(cause: string): void {
    const { admission, connections, clock } = this.deps;
    this.refuse(cause);
    // The handler must free its memory now, and not only when the reset has gone out.
    this.listener?.onCancel();
    // If the client reads nothing at all, the reset never goes out, and only closing the connection frees the responses.
    const { stream } = this.internals;
    const connection = connections.of(stream.session);
    stream.once(
      "close",
      clock.after(STUCK_MS, () => admission.connections.close(connection)),
    );
  }

  private arrive(bytes: number): void {
    if (this.internals.cancelled) return;
    this.arrivedBytes += bytes;
    this.count(COPIES * bytes);
  }

  /** A message may grow a thousandfold, so each is counted before the next is decompressed. */
  private meterDecompression(): void {
    wrapDecompression(this.internals, (frame, decompress) =>
      this.deps.decompressions.run(async () => {
        const message = this.isOpen ? await decompress() : frame;
        this.arrive(FRAME_HEADER_BYTES + message.length - frame.length);
        return message;
      }),
    );
  }

  private weighQueue(): void {
    const change = QUEUED_MESSAGE_BYTES * this.internals.readQueue.length - this.queueBytes;
    this.queueBytes += change;
    this.count(change);
  }

  private count(bytes: number): void {
    this.meter?.countBuffers(bytes);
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
