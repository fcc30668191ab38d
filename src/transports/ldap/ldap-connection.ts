import type { Socket } from "node:net";
import { type SecureContext, TLSSocket } from "node:tls";
import { BerError } from "../../ldap/protocol/ber.js";
import { Framer, OversizedMessage } from "../../ldap/protocol/framer.js";
import type { ExtendedOperation } from "../../ldap/protocol/request-decoder.js";
import { decodeRequest } from "../../ldap/protocol/request-decoder.js";
import { START_TLS_OID } from "../../ldap/protocol/requests.js";
import { encodeResult, noticeOfDisconnection } from "../../ldap/protocol/response-encoder.js";
import {
  BUSY,
  OPERATIONS_ERROR,
  OTHER,
  PROTOCOL_ERROR,
  SUCCESS,
  TIME_LIMIT_EXCEEDED,
  UNAVAILABLE,
} from "../../ldap/protocol/results.js";
import type { Eventually } from "../../runtime/async/eventually.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { waitFor } from "../../runtime/async/slice-scheduler.js";
import { isLoopback } from "../../runtime/loopback.js";
import { ClientConnection } from "../../service/budget/connection-limit.js";
import type { RequestMeter } from "../../service/budget/request-meter.js";
import { CACHED_SUCCESS, entryOf } from "../../service/ldap/kept-search.js";
import type { LdapService } from "../../service/ldap/ldap-service.js";
import type { LdapSession, SessionContext, SessionRequest } from "../../service/ldap/ldap-session.js";
import { refusalOfControls } from "../../service/ldap/ldap-session.js";
import type { Admit } from "../../service/ldap/paged-search.js";
import { PARSED_BYTES_PER_BYTE } from "../../service/ldap/paged-search.js";
import type { Reply } from "../../service/ldap/reply.js";
import { ownReply } from "../../service/ldap/reply.js";
import type { TransportDeps } from "../transport.js";
import { Operation } from "./operation.js";
import { ResponseWriter } from "./response-writer.js";
import { wholeMessageIn } from "./whole-message.js";

export interface ConnectionDeps extends Pick<TransportDeps, "service" | "telemetry" | "clock" | "scheduler" | "log"> {
  readonly ldap: LdapService;
  /** Undefined if no certificate is configured. */
  readonly secureContext: (() => SecureContext) | undefined;
  readonly allowsInsecure: boolean;
}

const MAX_REQUEST_BYTES = 2 ** 20;
/** With this many under way, further requests stay unread. */
const MAX_OPERATIONS = 64;
const NOTICE_ID = 0;
/** How long a client gets to read a notice of disconnection. */
const LINGER_MS = 1000;

/** One client's socket: reads its requests in order, runs them side by side, and writes their responses. */
export class LdapConnection implements SessionContext {
  readonly isLocal: boolean;
  readonly offersTls: boolean;
  private readonly session: LdapSession;
  private readonly writer: ResponseWriter;
  private readonly counted = new ClientConnection(() => this.disconnect(BUSY, "there are too many connections"));
  private readonly operations = new Map<Operation, Promise<void>>();
  private framer = new Framer(MAX_REQUEST_BYTES);
  /** Counts a request that has only partly arrived. */
  private receiving: RequestMeter | undefined;
  private isEnding = false;
  /** Set while reading waits for an operation to end. `Promise.race` would leave a callback on each of the others. */
  private onRoom: (() => void) | undefined;

  constructor(
    private socket: Socket,
    private readonly deps: ConnectionDeps,
  ) {
    const { admission } = deps.service;
    this.isLocal = socket.localAddress === undefined || isLoopback(socket.localAddress);
    this.offersTls = deps.secureContext !== undefined;
    this.session = deps.ldap.open(this);
    this.writer = new ResponseWriter(socket);
    admission.connections.add(this.counted);
    socket
      .on("data", this.onData)
      .on("error", () => {})
      .once("close", () => this.onClose());
  }

  get mayTakePassword(): boolean {
    return this.isLocal || this.socket instanceof TLSSocket || this.deps.allowsInsecure;
  }

  readonly admit: Admit = (request) => this.deps.service.admission.admit(request, this.counted);

  /** Whatever has arrived in plain text and is still unread is dropped, so that it cannot pass for encrypted. */
  startTls(): void {
    const plain = this.socket.off("data", this.onData);
    this.writer.flush();
    this.framer = new Framer(MAX_REQUEST_BYTES);
    this.socket = new TLSSocket(plain, { isServer: true, secureContext: this.deps.secureContext?.() });
    this.writer.socket = this.socket;
    this.socket.on("data", this.onData).on("error", () => plain.destroy());
  }

  /** Lets the operations under way finish first. */
  async shutDown(): Promise<void> {
    this.isEnding = true;
    await Promise.all(this.operations.values());
    this.disconnect(UNAVAILABLE, "the sidecar is shutting down");
  }

  destroy(): void {
    this.socket.destroy();
  }

  private disconnect(code: number, cause: string): void {
    this.isEnding = true;
    this.abandonAll();
    this.writer.write(NOTICE_ID, noticeOfDisconnection(code, cause));
    this.writer.flush();
    if (this.socket.writableLength > 0 && this.writer.isFull) this.destroy();
    this.socket.end(() => this.destroy());
    this.deps.clock.after(LINGER_MS, () => this.destroy());
  }

  private readonly onData = (chunk: Buffer): void => {
    if (this.isEnding || this.answerAtOnce(chunk)) return;
    const { socket } = this;
    const reading = this.deps.scheduler.run(this.read(chunk));
    if (!(reading instanceof Promise)) return;
    socket.pause();
    void reading.then(() => socket === this.socket && socket.resume());
  };

  /** Answers a repeated search on an idle connection without decoding it. False if the chunk must be read as usual. */
  private answerAtOnce(chunk: Buffer): boolean {
    const startedAt = performance.now();
    const isIdle = this.operations.size === 0 && this.framer.isBetweenMessages && !this.writer.isFull;
    const message = isIdle ? wholeMessageIn(chunk) : undefined;
    const answer = message && this.session.keptAnswerTo(message.body);
    if (message === undefined || answer === undefined) return false;
    const { service, ldap, telemetry } = this.deps;
    this.writer.writeNow(message.id, entryOf(answer), CACHED_SUCCESS.response);
    service.admission.connections.markUsed(this.counted);
    ldap.record("search", CACHED_SUCCESS);
    telemetry.requests.recordSince(startedAt);
    return true;
  }

  private *read(chunk: Buffer): Steps<void> {
    const { framer } = this;
    try {
      for (const message of framer.cut(chunk)) {
        while (this.operations.size >= MAX_OPERATIONS) yield this.room();
        yield this.writer.isFull ? this.writer.drain() : undefined;
        if (this.isEnding || framer !== this.framer) return;
        yield* this.take(message);
      }
      // Once the connection has closed, nothing would release the meter.
      if (!this.isEnding) this.countPartialRequest();
    } catch (error) {
      if (error instanceof OversizedMessage) this.disconnect(PROTOCOL_ERROR, "a request is above the limit of 1 MiB");
      else if (error instanceof BerError) this.disconnect(PROTOCOL_ERROR, error.message);
      else this.fail(error);
    }
  }

  private room(): Promise<void> {
    return new Promise((resolve) => {
      this.onRoom = resolve;
    });
  }

  private *take(message: Buffer): Steps<void> {
    const operation = new Operation(this.writer, this.admit, (cause) => this.disconnect(BUSY, cause));
    let isRunning = false;
    try {
      if (operation.isAdmitted) operation.meter.hold(PARSED_BYTES_PER_BYTE * message.length);
      const request = yield* decodeRequest(message);
      operation.id = request.id;
      if (this.isEnding) return;
      if (request.kind === "unbind") return this.endQuietly();
      if (request.kind === "abandon") return this.abandon(request.abandonedId);
      if (request.kind === "extended" && request.oid === START_TLS_OID) return this.answerStartTls(request);
      // Nothing may run under two identities, so a bind waits for the earlier requests, and the later ones for it.
      if (request.kind === "bind" && this.operations.size > 0) yield Promise.all(this.operations.values());
      if (this.isEnding) return;
      const running = this.run(request, operation);
      isRunning = true;
      if (request.kind === "bind") yield* waitFor(running);
    } finally {
      if (!isRunning) operation.close();
    }
  }

  private run(request: SessionRequest, operation: Operation): Eventually<void> {
    const { scheduler, clock } = this.deps;
    // A bind takes effect even when the sidecar is full, or the connection would keep its earlier identity.
    const mayRun = operation.isAdmitted || request.kind === "bind";
    const answer = mayRun
      ? scheduler.run(this.session.answer(request, operation), operation)
      : ownReply(request, BUSY, "too many operations are open");
    if (!(answer instanceof Promise)) return this.finish(request, operation, answer);

    const limitMs = request.kind === "search" ? 1000 * request.timeLimitSeconds : 0;
    // The answer does not wait for the work to stop, since that may share a request to the directory with other calls.
    const timeOut = (): void => {
      if (!operation.isAbandoned) this.respond(request, ownReply(request, TIME_LIMIT_EXCEEDED));
      operation.abandon();
    };
    const cancelTimer = limitMs > 0 ? clock.after(limitMs, timeOut) : undefined;
    const running = answer
      .then((reply) => this.finish(request, operation, reply))
      .catch((error: unknown) => this.fail(error))
      .finally(() => {
        cancelTimer?.();
        operation.close();
        this.operations.delete(operation);
        this.onRoom?.();
      });
    this.operations.set(operation, running);
    return running;
  }

  private finish(request: SessionRequest, operation: Operation, reply: Reply): void {
    operation.close();
    this.deps.telemetry.requests.recordSince(operation.startedAt);
    if (operation.isAbandoned) return;
    this.respond(request, reply);
    if (reply.endsConnection) this.disconnect(UNAVAILABLE, "the connection to the directory was lost");
  }

  private respond(request: SessionRequest, reply: Reply): void {
    this.deps.ldap.record(request.kind, reply);
    this.writer.write(request.id, reply.response);
  }

  private answerStartTls(request: ExtendedOperation): void {
    const refusal = refusalOfControls(request);
    if (refusal !== undefined) return void this.respond(request, refusal);
    if (!this.offersTls)
      return void this.respond(request, ownReply(request, PROTOCOL_ERROR, "no certificate is configured"));
    if (this.socket instanceof TLSSocket || this.operations.size > 0)
      return void this.respond(
        request,
        ownReply(request, OPERATIONS_ERROR, "TLS is in use, or operations are under way"),
      );
    const response = encodeResult(request.responseTag, { code: SUCCESS, name: START_TLS_OID });
    this.respond(request, { response, answeredBy: "listener" });
    this.startTls();
  }

  private countPartialRequest(): void {
    const { pendingBytes } = this.framer;
    if (pendingBytes === (this.receiving?.heldBytes ?? 0)) return;
    this.receiving?.close();
    const evict = (cause: string): void => this.disconnect(BUSY, cause);
    this.receiving = pendingBytes > 0 ? this.admit({ hasUnsentResponses: false, isReceiving: true, evict }) : undefined;
    if (pendingBytes > 0 && this.receiving === undefined) evict("too many operations are open");
    this.receiving?.countBuffers(pendingBytes);
  }

  private abandon(id: number): void {
    for (const operation of this.operations.keys()) if (operation.id === id) operation.abandon();
  }

  private abandonAll(): void {
    for (const operation of this.operations.keys()) operation.abandon();
  }

  private endQuietly(): void {
    this.isEnding = true;
    this.abandonAll();
    this.writer.flush();
    this.socket.end(() => this.destroy());
    this.deps.clock.after(LINGER_MS, () => this.destroy());
  }

  private fail(error: unknown): void {
    this.deps.log.error({ err: error }, "an LDAP operation failed unexpectedly");
    this.disconnect(OTHER, "internal error; the sidecar's log has the cause");
  }

  private onClose(): void {
    this.isEnding = true;
    this.abandonAll();
    this.receiving?.close();
    this.session.close();
    this.deps.service.admission.connections.delete(this.counted);
  }
}
