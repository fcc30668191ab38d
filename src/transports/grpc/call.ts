import type { Metadata } from "@grpc/grpc-js";
import type { Eventually } from "../../runtime/async/eventually.js";
import { Refusal } from "../../runtime/refusal.js";
import type { RequestMeter } from "../../service/budget/request-meter.js";
import type { Caller } from "../../service/caller.js";
import type { Grant } from "../../service/grant.js";
import { grantOf } from "./auth-interceptor.js";
import { meterOf } from "./metered-call.js";

/** What we use of grpc-js's calls. */
interface RawCall {
  readonly cancelled: boolean;
  readonly metadata: Metadata;
  once(event: "cancelled", listener: () => void): unknown;
}

interface RawStream extends RawCall {
  write(message: Uint8Array, onWritten?: () => void): unknown;
}

/** What a handler knows of its caller. */
export class Call implements Caller {
  private controller: AbortController | undefined;

  constructor(private readonly raw: RawCall) {}

  /**
   * Aborted once the caller has gone, or its token has lost the right to this call. Made on demand, since most calls are
   * over before it could matter.
   */
  get signal(): AbortSignal {
    if (this.controller === undefined) {
      this.controller = new AbortController();
      const cancel = (): void => this.abort(CANCELLED);
      if (this.raw.cancelled) cancel();
      else this.raw.once("cancelled", cancel);
      this.grant?.whenRevoked((refusal) => this.abort(refusal));
    }
    return this.controller.signal;
  }

  get meter(): RequestMeter {
    return meterOf(this.raw.metadata);
  }

  /** Undefined if the sidecar has no token files. */
  get grant(): Grant | undefined {
    return grantOf(this.raw.metadata);
  }

  /** A caller can open a call, and send its request long after its token was checked. */
  throwIfRevoked(): void {
    const refusal = this.grant?.revocation();
    if (refusal !== undefined) throw refusal;
  }

  /** Work may outlast its caller. Its request counts until it is done, or cancelling would be a way around the limits. */
  countedUntil<Result>(work: Eventually<Result>, request: Buffer): Eventually<Result> {
    if (work instanceof Promise) this.meter.keepUntil(work, request.length);
    return work;
  }

  abort(reason: Refusal): void {
    this.controller ??= new AbortController();
    this.controller.abort(reason);
  }
}

const CANCELLED = new Refusal("cancelled", "the caller has gone");

/** A call that is answered by a stream. */
export class StreamCall extends Call {
  constructor(private readonly stream: RawStream) {
    super(stream);
  }

  /** Resolves once the caller has made room for the messages, so an unread stream holds no more than these. */
  send(...messages: Uint8Array[]): Promise<void> {
    const { signal } = this;
    return new Promise((resolve) => {
      if (signal.aborted) return resolve();
      const done = (): void => {
        signal.removeEventListener("abort", done);
        resolve();
      };
      signal.addEventListener("abort", done);
      for (const [i, message] of messages.entries())
        this.stream.write(message, i === messages.length - 1 ? done : undefined);
    });
  }
}
