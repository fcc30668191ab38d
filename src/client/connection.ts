import {
  type ChannelCredentials,
  type ChannelOptions,
  Client,
  type ClientDuplexStream,
  type ClientReadableStream,
  connectivityState,
  credentials,
  Metadata,
  type ServiceError,
  status,
} from "@grpc/grpc-js";
import { asBuffer, type Decoder, decode } from "../wire/message-reader.js";
import { closedError, DitcacheError, type LoginRefusalReason, LoginRefusedError } from "./ditcache-error.js";
import { type Encoder, encodeRequest } from "./encode-request.js";
import type { NearCacheOptions } from "./near-cache.js";
import { type CallOptions, PendingCall } from "./pending-call.js";

export interface ConnectOptions {
  /** The time-out of each call, including any wait for a sidecar that is still starting. Unset: 10 seconds. */
  readonly timeoutMs?: number | undefined;
  /** True: spin the event loop for a moment while an answer is on its way, which spends CPU time to save latency. */
  readonly busyWait?: boolean | undefined;
  /** Keep the answers to gets and user lookups in this process, until the sidecar says that they have changed. */
  readonly nearCache?: NearCacheOptions | undefined;
  /** Sent as `authorization: Bearer TOKEN`. */
  readonly token?: string | undefined;
  /** Unset: plain text. */
  readonly credentials?: ChannelCredentials | undefined;
  /** Sent with every call. */
  readonly metadata?: Readonly<Record<string, string>> | undefined;
  /** Passed to grpc-js. They override the client's own channel options. */
  readonly channelOptions?: ChannelOptions | undefined;
}

/** An RPC and the codecs of its messages. */
export type Rpc<Request, Response> = readonly [{ readonly path: string }, Encoder<Request>, Decoder<Response>];

const DEFAULT_TIMEOUT_MS = 10_000;

const CHANNEL_OPTIONS: ChannelOptions = {
  // Reconnect quickly: a sidecar is local, and is back soon after a restart.
  "grpc.initial_reconnect_backoff_ms": 20,
  "grpc.max_reconnect_backoff_ms": 250,
  "grpc.enable_http_proxy": 0,
  "grpc.service_config_disable_resolution": 1,
  "grpc.use_local_subchannel_pool": 1,
  "grpc.enable_retries": 0,
  // Detects a peer that has vanished. A gRPC server may close a connection that pings more often than this.
  "grpc.keepalive_time_ms": 300_000,
  "grpc.enable_channelz": 0,
  "grpc-node.flow_control_window": 2 ** 20,
  "grpc.max_receive_message_length": 80 * 2 ** 20,
};

/**
 * The channel to one sidecar. Calls are held until it is connected, so that a call which times out while it waits can
 * report that nothing was sent.
 */
export class Connection {
  isClosed = false;
  private readonly grpc: Client;
  private readonly timeoutMs: number;
  private readonly metadata = new Metadata();
  private readonly waiters = new Set<() => void>();
  /**
   * Set while calls wait for the channel's state to change. The timer keeps the process alive, which grpc-js does not
   * do between connection attempts.
   */
  private watch: NodeJS.Timeout | undefined;
  private lastFailure = "";
  /** The calls that `close` must end: those not yet sent, and streams. */
  private readonly interruptible = new Set<Pick<PendingCall<never>, "fail">>();

  constructor(
    private readonly address: string,
    options: ConnectOptions,
  ) {
    this.timeoutMs = options.timeoutMs ?? DEFAULT_TIMEOUT_MS;
    for (const [name, value] of Object.entries(options.metadata ?? {})) this.metadata.set(name, value);
    if (options.token) this.metadata.set("authorization", `Bearer ${options.token.trim()}`);
    this.grpc = new Client(address, options.credentials ?? credentials.createInsecure(), {
      ...CHANNEL_OPTIONS,
      ...options.channelOptions,
    });
  }

  /** A value for `PendingCall.waitsFor`. Its text is built at the time-out, so it has the latest connection error. */
  readonly waitDescription: object = {
    toString: (): string => `a connection to ${this.address}${this.lastFailure}; nothing was sent`,
  };

  begin<Answer>(options: CallOptions | undefined): PendingCall<Answer> {
    if (this.isClosed) throw closedError();
    return new PendingCall(options?.timeoutMs ?? this.timeoutMs, options?.signal);
  }

  /** Runs a task once the channel is connected, unless the function returned is called first. */
  whenReady(task: () => void): () => void {
    this.waiters.add(task);
    this.watch?.ref();
    this.serveWaiters();
    return () => this.waiters.delete(task);
  }

  async unary<Request, Response>(
    [{ path }, encoder, decoder]: Rpc<Request, Response>,
    request: NoInfer<Request>,
    options: CallOptions | undefined,
  ): Promise<Response> {
    const bytes = encodeRequest(encoder, request);
    const call = this.begin<Response>(options);
    this.sendWhenReady(call, () => {
      const sent = this.grpc.makeUnaryRequest(
        path,
        asBuffer,
        (response) => decode(decoder, response),
        bytes,
        this.metadata,
        (error, response) => {
          call.onEnd = undefined;
          if (error) call.fail(toDitcacheError(error));
          else call.succeed(response as Response);
        },
      );
      call.onEnd = (): void => sent.cancel();
    });
    return call.answer;
  }

  /**
   * The call starts when the generator is first read. The client's default time-out limits only the wait for a
   * connection, whereas a time-out in `options` limits the whole stream.
   */
  async *stream<Request, Response>(
    [{ path }, encoder, decoder]: Rpc<Request, Response>,
    request: NoInfer<Request>,
    options: CallOptions | undefined,
  ): AsyncGenerator<Response, void> {
    const bytes = encodeRequest(encoder, request);
    const startedAt = Date.now();
    await this.ready(options);
    const deadline = startedAt + (options?.timeoutMs ?? Infinity);
    const call = this.begin<void>({ signal: options?.signal, timeoutMs: Infinity });
    const responses: ClientReadableStream<Buffer> = this.grpc.makeServerStreamRequest(
      path,
      asBuffer,
      asBuffer,
      bytes,
      this.metadata,
      { deadline },
    );
    // The loop below receives errors, but a cancellation's error may come after the loop has ended, and needs a
    // listener.
    responses.on("error", () => {});
    call.answer.catch(() => {});
    call.onEnd = (): void => responses.cancel();
    this.interruptible.add(call);
    try {
      for await (const response of responses) {
        if (call.isOver) break;
        yield decode(decoder, response);
      }
    } catch (error) {
      call.fail(toDitcacheError(error as ServiceError));
    } finally {
      this.interruptible.delete(call);
      call.succeed();
    }
    await call.answer;
  }

  duplex<Response>(path: string, decoder: Decoder<Response>): ClientDuplexStream<Buffer, Response> {
    return this.grpc.makeBidiStreamRequest(path, asBuffer, (response) => decode(decoder, response), this.metadata);
  }

  async ready(options: CallOptions | undefined): Promise<void> {
    const call = this.begin<void>(options);
    this.sendWhenReady(call, () => call.succeed());
    return call.answer;
  }

  close(): void {
    this.isClosed = true;
    clearInterval(this.watch);
    for (const call of this.interruptible) call.fail(closedError());
    this.grpc.close();
  }

  private sendWhenReady<Answer>(call: PendingCall<Answer>, send: () => void): void {
    const dispatch = (): void => {
      this.interruptible.delete(call);
      call.waitsFor = "an answer";
      call.onEnd = undefined;
      send();
    };
    call.waitsFor = this.waitDescription;
    call.onEnd = (): void => {
      this.interruptible.delete(call);
      this.waiters.delete(dispatch);
    };
    this.interruptible.add(call);
    this.whenReady(dispatch);
  }

  /** grpc-js reports why it cannot connect only through a failed call, so make one and record its error. */
  private recordConnectError(): void {
    this.grpc.makeUnaryRequest("/grpc.health.v1.Health/Check", asBuffer, asBuffer, Buffer.alloc(0), (error) => {
      const cause = error?.details.replace(/^.*Last error: (Error: )?|\.? Resolution note:.*$/gs, "").trim();
      if (cause) this.lastFailure = ` (${cause})`;
    });
  }

  private serveWaiters(): void {
    if (this.isClosed || this.waiters.size === 0) return;
    const channel = this.grpc.getChannel();
    const state = channel.getConnectivityState(true);
    if (state === connectivityState.READY) {
      this.lastFailure = "";
      const waiters = [...this.waiters];
      this.waiters.clear();
      for (const waiter of waiters) waiter();
    } else if (this.watch === undefined) {
      this.watch = setInterval(() => this.waiters.size === 0 && this.watch?.unref(), 100);
      if (state === connectivityState.TRANSIENT_FAILURE) this.recordConnectError();
      channel.watchConnectivityState(state, Infinity, () => {
        clearInterval(this.watch);
        this.watch = undefined;
        this.serveWaiters();
      });
    }
  }
}

function toDitcacheError(error: ServiceError): Error {
  if (error.details === undefined) return error;
  const reason = error.code === status.UNAUTHENTICATED ? error.metadata.get("ditcache-reason")[0] : undefined;
  if (reason === undefined) return new DitcacheError(error.code, error.details);
  return new LoginRefusedError(reason as LoginRefusalReason, error.details);
}
