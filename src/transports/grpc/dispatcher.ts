import {
  type Server,
  type ServerDuplexStream,
  type ServerUnaryCall,
  type ServerWritableStream,
  type sendUnaryData,
  status,
} from "@grpc/grpc-js";
import type { Logger } from "pino";
import type { Eventually } from "../../runtime/async/eventually.js";
import type { SliceScheduler } from "../../runtime/async/slice-scheduler.js";
import { Refusal } from "../../runtime/refusal.js";
import type { CallWatcher, WatchedMethod } from "../../telemetry/call-watcher.js";
import { asBuffer } from "../../wire/message-reader.js";
import { Call, StreamCall } from "./call.js";
import type { DuplexMethod, Method, Methods, StreamMethod, UnaryMethod } from "./method.js";
import { type Status, statusOf } from "./status.js";

type Duplex = ServerDuplexStream<Buffer, Uint8Array>;
type Writable = ServerWritableStream<Buffer, Uint8Array>;

/** Connects our methods to grpc-js: every call ends with a status, and no error gets past it. */
export class Dispatcher {
  /** The streams that would never end by themselves. */
  private readonly openEndedCalls = new Set<Call>();

  constructor(
    private readonly server: Server,
    private readonly scheduler: SliceScheduler,
    private readonly log: Logger,
    private readonly watcherFor: (method: WatchedMethod, isOpenEnded: boolean) => CallWatcher,
  ) {}

  add<Service extends Record<string, WatchedMethod>>(service: Service, methods: Methods<Service>): void {
    for (const [name, definition] of Object.entries(service)) {
      const method: Method | undefined = methods[name];
      if (method === undefined) continue;
      const { path } = definition;
      const watch = this.watcherFor(definition, "serve" in method || ("stream" in method && method.isEndless === true));
      if ("answer" in method) this.server.register(path, this.unary(method, watch), asBuffer, asBuffer, "unary");
      else if ("stream" in method)
        this.server.register(path, this.stream(method, watch), asBuffer, asBuffer, "serverStream");
      else this.server.register(path, this.duplex(method, watch), asBuffer, asBuffer, "bidi");
    }
  }

  endOpenEndedCalls(): void {
    for (const call of this.openEndedCalls) call.abort(new Refusal("unavailable", "the sidecar is shutting down"));
  }

  private unary(
    method: UnaryMethod,
    watch: CallWatcher,
  ): (raw: ServerUnaryCall<Buffer, Uint8Array>, reply: sendUnaryData<Uint8Array>) => void {
    return (raw, reply) => {
      const call = new Call(raw);
      this.settle(
        call,
        watch(raw.metadata, raw.request),
        () => call.countedUntil(method.answer(raw.request, call), raw.request),
        (response) => reply(null, response),
        reply,
      );
    };
  }

  private stream(method: StreamMethod, watch: CallWatcher): (raw: Writable) => void {
    return (raw) => {
      const call = new StreamCall(raw);
      const run = (): Eventually<void> =>
        call.countedUntil(this.scheduler.run(method.stream(raw.request, call), call), raw.request);
      this.settleStream(raw, call, watch, method.isEndless ? () => this.trackOpenEnded(call, run) : run);
    };
  }

  private duplex(method: DuplexMethod, watch: CallWatcher): (raw: Duplex) => void {
    return (raw) => {
      const call = new Call(raw);
      this.settleStream(raw, call, watch, () => this.trackOpenEnded(call, () => method.serve(raw, call)));
    };
  }

  private async trackOpenEnded(call: Call, work: () => Eventually<void>): Promise<void> {
    this.openEndedCalls.add(call);
    try {
      await work();
    } finally {
      this.openEndedCalls.delete(call);
    }
  }

  private settleStream(raw: Writable | Duplex, call: Call, watch: CallWatcher, work: () => Eventually<void>): void {
    // grpc-js takes an "error" event as the status to end with.
    this.settle(
      call,
      watch(raw.metadata, "request" in raw ? raw.request : undefined),
      work,
      () => raw.end(),
      (failure) => raw.emit("error", failure),
    );
  }

  private settle<Result>(
    call: Call,
    report: (code: status) => void,
    work: () => Eventually<Result>,
    succeed: (result: Result) => void,
    fail: (failure: Status) => void,
  ): void {
    const onResult = (result: Result): void => {
      report(status.OK);
      succeed(result);
    };
    const onError = (error: unknown): void => {
      const failure = statusOf(error, this.log);
      report(failure.code);
      fail(failure);
    };
    let result: Eventually<Result>;
    try {
      call.throwIfRevoked();
      result = work();
    } catch (error) {
      onError(error);
      return;
    }
    if (result instanceof Promise) result.then(onResult, onError);
    else onResult(result);
  }
}
