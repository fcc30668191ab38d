import { constants, type ServerHttp2Stream } from "node:http2";
import {
  type Metadata,
  ServerInterceptingCall,
  type ServerInterceptingCallInterface,
  type ServerInterceptor,
  status,
} from "@grpc/grpc-js";
import type { Clock } from "../runtime/clock.js";
import { type Holder, Ledger } from "../runtime/ledger.js";
import type { Scavenger } from "../runtime/scavenger.js";

type Listener = Parameters<ServerInterceptingCallInterface["start"]>[0];

const BUDGET_SHARE = 0.1;
/** Of the memory limit, for each call that may be open. */
const BYTES_PER_CALL = 128 * 1024;
/** A connection may have this many open however full the sidecar is, so that a greedy one starves no other. */
const ASSURED_CALLS = 4;
/** grpc-js copies each message once, in either direction. */
const COPIES = 2;
const FRAME_HEADER_BYTES = 5;

/** Bounds the calls in flight: their number, and the bytes of their unread requests and unsent responses. */
export class Admission {
  readonly ledger: Ledger;
  openCalls = 0;
  refusals = 0;
  private readonly maxCalls: number;
  private readonly connections = new WeakMap<object, { openCalls: number }>();
  private readonly conversations = new WeakMap<Metadata, MeteredCall>();

  constructor(
    memoryLimitBytes: number,
    readonly scavenger: Scavenger,
    clock: Clock,
  ) {
    this.ledger = new Ledger(BUDGET_SHARE * memoryLimitBytes, clock);
    this.maxCalls = memoryLimitBytes / BYTES_PER_CALL;
  }

  readonly interceptor: ServerInterceptor = ({ requestStream }, call): ServerInterceptingCall =>
    new MeteredCall(call, this, requestStream ? this.conversations : undefined);

  /** For a stream in both directions, which also holds responses of its own. */
  meterOf(metadata: Metadata): Pick<MeteredCall, "hold" | "release"> | undefined {
    return this.conversations.get(metadata);
  }

  /** Returns the count to lower when the call ends, or undefined if there is no place for it. */
  enter(session: object): { openCalls: number } | undefined {
    const connection = this.connections.get(session) ?? { openCalls: 0 };
    if (connection.openCalls === 0) this.connections.set(session, connection);
    if (this.openCalls >= this.maxCalls && connection.openCalls >= ASSURED_CALLS) return void this.refusals++;
    this.openCalls++;
    connection.openCalls++;
    return connection;
  }
}

class MeteredCall extends ServerInterceptingCall implements Holder {
  heldBytes = 0;
  movedAt = 0;
  /** grpc-js shows a request only once it is whole, so we watch the stream under it. */
  private readonly stream: ServerHttp2Stream;
  private connection: { openCalls: number } | undefined;
  private arrivedBytes = 0;
  private deliveredBytes = 0;
  private unsentMessages = 0;
  private hasResponded = false;

  constructor(
    private readonly call: ServerInterceptingCallInterface,
    private readonly admission: Admission,
    private readonly conversations: WeakMap<Metadata, MeteredCall> | undefined,
  ) {
    super(call);
    this.stream = Reflect.get(call, "stream");
  }

  get waitsForCaller(): boolean {
    return this.unsentMessages > 0 || this.arrivedBytes > this.deliveredBytes;
  }

  override start(listener: Listener): void {
    this.connection = this.admission.enter(this.stream.session ?? this);
    if (this.connection === undefined)
      return void this.refuse("too many calls are open for the sidecar's memory limit");
    this.stream.on("close", () => this.leave());
    this.stream.prependListener("data", ({ length }: Buffer) => this.arrive(length));
    this.call.start({
      onReceiveMetadata: (metadata) => {
        this.conversations?.set(metadata, this);
        listener.onReceiveMetadata(metadata);
      },
      onReceiveMessage: (message) => {
        // A compressed one has grown on the way.
        this.deliveredBytes += FRAME_HEADER_BYTES + (message.length ?? 0);
        if (this.deliveredBytes > this.arrivedBytes) this.arrive(this.deliveredBytes - this.arrivedBytes);
        if (this.connection !== undefined) listener.onReceiveMessage(message);
      },
      onReceiveHalfClose: () => this.connection && listener.onReceiveHalfClose(),
      onCancel: () => listener.onCancel(),
    });
  }

  /** A stream asks for more once it has taken what came before. Any other call keeps its request to the end. */
  override startRead(): void {
    if (this.conversations !== undefined && this.deliveredBytes > 0) {
      this.release(COPIES * this.deliveredBytes);
      this.arrivedBytes -= this.deliveredBytes;
      this.deliveredBytes = 0;
    }
    this.call.startRead();
  }

  override sendMessage(message: { length?: number }, onSent: () => void): void {
    const bytes = COPIES * (message.length ?? 0);
    this.unsentMessages++;
    this.hold(bytes);
    if (this.connection === undefined) return;
    this.hasResponded = true;
    this.call.sendMessage(message, () => {
      this.unsentMessages--;
      this.release(bytes);
      onSent();
    });
  }

  hold(bytes: number): void {
    if (this.connection !== undefined) this.admission.ledger.add(this, bytes);
  }

  release(bytes: number): void {
    if (this.connection === undefined) return;
    this.admission.ledger.subtract(this, bytes);
    this.admission.scavenger.discarded(bytes);
  }

  evict(): void {
    this.leave();
    this.refuse(
      "the calls in flight hold a tenth of the sidecar's memory limit; send less at once, and read the responses",
    );
  }

  private arrive(bytes: number): void {
    this.arrivedBytes += bytes;
    this.hold(COPIES * bytes);
  }

  private leave(): void {
    if (this.connection === undefined) return;
    this.release(this.heldBytes);
    this.connection.openCalls--;
    this.admission.openCalls--;
    this.connection = undefined;
  }

  /** A status would wait behind the unread responses. Clients read this reset as RESOURCE_EXHAUSTED too. */
  private refuse(details: string): void {
    if (this.hasResponded) this.stream.close(constants.NGHTTP2_ENHANCE_YOUR_CALM);
    else this.call.sendStatus({ code: status.RESOURCE_EXHAUSTED, details });
  }
}
