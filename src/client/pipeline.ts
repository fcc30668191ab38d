import { type ClientDuplexStream, type StatusObject, status } from "@grpc/grpc-js";
import {
  EntryCacheService,
  type Failure,
  type OperationResult,
  type PipelineResponse as Response,
} from "../gen/ditcache/v1/entry_cache.js";
import { MAX_REQUEST_BYTES } from "../wire/limits.js";
import { delimitedSize, MessageWriter } from "../wire/message-writer.js";
import { PipelineResponse } from "../wire/pipeline-response.js";
import type { BusyWait } from "./busy-wait.js";
import type { Connection } from "./connection.js";
import { closedError, DitcacheError } from "./ditcache-error.js";
import type { NearCache, SendMark } from "./near-cache.js";
import type { CallOptions, PendingCall } from "./pending-call.js";

/** An encoded `Operation`. Only a read may be sent twice. */
export interface Outgoing {
  readonly bytes: Buffer;
  readonly isRead: boolean;
  /** A `get_user`, which has limits of its own that a second try would only exceed again. */
  readonly isUserLookup?: boolean;
}

interface Queued extends Outgoing {
  readonly call: PendingCall<unknown>;
}

/** The operations of one message that still await their results. */
interface Sent {
  readonly operations: readonly Queued[];
  readonly mark: SendMark | undefined;
}

const OPERATIONS = 1;
const TAG = 2;
const MAX_RESPONSE_BYTES = 3;
const DEFER_MISSES = 4;
const TRACK = 5;

const MESSAGE_OPERATIONS = 1000;
const MESSAGE_BYTES = 2 ** 20;
/** Room for the largest entry, so the first hit of a message always fits. */
const RESPONSE_BYTES = 32 * 2 ** 20;
/** Room for a request's fields other than its operations. */
const ENVELOPE_BYTES = 32;
const REOPEN_MS = 20;

/** How a stream ends when the sidecar stops or the connection drops. */
const DISCONNECT_CODES = [status.OK, status.UNAVAILABLE, status.CANCELLED, status.INTERNAL];

/** Sends the operations of one tick as one message, on a `Pipeline` stream that it opens again after a break. */
export class Pipeline {
  private stream: ClientDuplexStream<Buffer, Response> | undefined;
  /**
   * An array, because a `Set`'s discarded hash tables kept answered calls in memory, which doubled the cost of a get.
   */
  private unsent: Queued[] = [];
  private readonly sentByTag = new Map<number, Sent>();
  private lastTag = 0;
  private openCalls = 0;
  /** A flush is already scheduled: for the end of this tick, or for when the stream opens or drains. */
  private isFlushDue = false;

  constructor(
    private readonly connection: Connection,
    private readonly busyWait: BusyWait | undefined,
    private readonly nearCache: NearCache | undefined,
  ) {}

  /** Resolves with the response that belongs to the operation's kind. */
  send<Answer>({ bytes, isRead, isUserLookup = false }: Outgoing, options: CallOptions | undefined): Promise<Answer> {
    // Refuse an oversized operation here, because the sidecar would end the stream and so fail the other calls too.
    if (bytes.length > MAX_REQUEST_BYTES - ENVELOPE_BYTES)
      throw new DitcacheError(status.RESOURCE_EXHAUSTED, `request: has ${bytes.length} bytes; the limit is 32 MiB`);
    const call = this.connection.begin<unknown>(options);
    const queued = { bytes, isRead, isUserLookup, call };
    this.openCalls++;
    call.onEnd = (): void => {
      this.openCalls--;
      if (this.unsent.length > 2 * this.openCalls) this.unsent = this.unsent.filter(isOpen);
      if (this.connection.isClosed) this.cancelStreamIfIdle();
    };
    this.enqueue(queued);
    return call.answer as Promise<Answer>;
  }

  /** Sends a message with no operations, whose response shows that the stream is alive. */
  ping(): void {
    if (this.stream?.writableNeedDrain === false) this.stream.write(this.messageOf([]));
  }

  /** Sends what can be sent now. The stream ends once that is answered. */
  close(): void {
    if (this.stream !== undefined) this.flush();
    for (const { call } of this.unsent) call.fail(closedError());
    this.cancelStreamIfIdle();
  }

  private cancelStreamIfIdle(): void {
    if (this.openCalls === 0) this.stream?.cancel();
  }

  private enqueue(queued: Queued): void {
    if (this.stream === undefined) queued.call.waitsFor = this.connection.waitDescription;
    this.unsent.push(queued);
    if (this.isFlushDue) return;
    this.isFlushDue = true;
    process.nextTick(this.flush);
  }

  private readonly flush = (): void => {
    const { stream } = this;
    this.unsent = this.unsent.filter(isOpen);
    if (this.unsent.length > 0 && stream === undefined) return void this.connection.whenReady(this.open);
    while (this.unsent.length > 0 && stream !== undefined) {
      if (stream.writableNeedDrain) return;
      stream.write(this.messageOf(this.takeNext()));
      this.busyWait?.sent();
    }
    this.isFlushDue = false;
  };

  /** Takes as many of the unsent operations as fit in one message. */
  private takeNext(): Queued[] {
    let count = 0;
    let bytes = 0;
    for (const queued of this.unsent) {
      bytes += delimitedSize(queued.bytes.length);
      if (count === MESSAGE_OPERATIONS || (bytes > MESSAGE_BYTES && count > 0)) break;
      count++;
    }
    return this.unsent.splice(0, count);
  }

  /** Records the operations as sent. */
  private messageOf(operations: readonly Queued[]): Buffer {
    const size = operations.reduce((sum, { bytes }) => sum + delimitedSize(bytes.length), ENVELOPE_BYTES);
    const message = new MessageWriter(size);
    for (const { bytes, call } of operations) {
      message.delimited(OPERATIONS, bytes);
      call.waitsFor = "an answer";
    }
    this.lastTag = (this.lastTag % 2 ** 30) + 1;
    this.sentByTag.set(this.lastTag, { operations, mark: this.nearCache?.mark() });
    message.uint32(TAG, this.lastTag).uint32(MAX_RESPONSE_BYTES, RESPONSE_BYTES).uint32(DEFER_MISSES, 1);
    return (this.nearCache === undefined ? message : message.uint32(TRACK, 1)).finish();
  }

  private readonly open = (): void => {
    if (this.stream === undefined) {
      const stream = this.connection.duplex(EntryCacheService.pipeline.path, PipelineResponse);
      stream.on("data", (response: Response) => this.receive(response));
      stream.on("drain", this.flush);
      // Errors are handled in the "status" event, which follows each one and carries the same information.
      stream.on("error", () => {});
      stream.on("status", (ending: StatusObject) => this.recover(ending));
      this.stream = stream;
    }
    this.flush();
  };

  private receive({ results, tag, invalidation }: Response): void {
    const { nearCache } = this;
    if (invalidation !== undefined) return void nearCache?.invalidate(invalidation);
    const { operations = [], mark } = this.sentByTag.get(tag) ?? {};
    const deferred: Queued[] = [];
    this.busyWait?.answered();
    if (mark !== undefined) nearCache?.confirm(mark);
    for (const [i, queued] of operations.entries()) {
      const result = results[i];
      const kind = result?.kind;
      if (result !== undefined && mark !== undefined) nearCache?.offer(queued.bytes, result, mark);
      if (kind === undefined) deferred.push(queued);
      else if (kind.$case !== "failure") queued.call.succeed(kind.value);
      else if (didNotFit(queued, kind.value) && results.some(isHit)) this.retry(queued);
      else queued.call.fail(new DitcacheError(kind.value.code, kind.value.message));
    }
    if (deferred.length > 0) this.sentByTag.set(tag, { operations: deferred, mark });
    else this.sentByTag.delete(tag);
  }

  /** Queues a read again, after its stream broke or its entry did not fit in the response with the other hits. */
  private retry(queued: Queued): void {
    if (this.connection.isClosed) queued.call.fail(closedError());
    else if (!queued.call.isOver) this.enqueue(queued);
  }

  private recover({ code, details }: StatusObject): void {
    const unanswered = [...this.sentByTag.values()].flatMap(({ operations }) => operations);
    const later = this.unsent;
    this.sentByTag.clear();
    this.unsent = [];
    this.stream = undefined;
    this.nearCache?.disconnect();
    // Wait before reopening, to avoid a tight loop against a server that ends every stream at once.
    this.isFlushDue = true;
    setTimeout(this.flush, REOPEN_MS);

    for (const queued of unanswered) {
      if (!DISCONNECT_CODES.includes(code)) queued.call.fail(new DitcacheError(code, details));
      else if (queued.isRead) this.retry(queued);
      else queued.call.fail(unknownOutcomeError(details));
    }
    for (const queued of later) this.enqueue(queued);
  }
}

function isOpen({ call }: Queued): boolean {
  return !call.isOver;
}

function didNotFit({ isRead, isUserLookup }: Outgoing, { code, message }: Failure): boolean {
  return isRead && code === status.RESOURCE_EXHAUSTED && (!isUserLookup || message.startsWith("max_response_bytes"));
}

function isHit({ kind }: OperationResult): boolean {
  if (kind?.$case === "getUser") return kind.value.user !== undefined;
  return kind?.$case === "get" && kind.value.cached !== undefined;
}

function unknownOutcomeError(details: string): DitcacheError {
  return new DitcacheError(
    status.UNAVAILABLE,
    `the link broke, so the write may or may not have happened (${details})`,
  );
}
