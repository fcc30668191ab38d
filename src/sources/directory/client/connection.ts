import type { Socket } from "node:net";
import { Framer, OversizedMessage } from "../../../ldap/protocol/framer.js";
import { abandon, envelope, MAX_INT, UNBIND } from "../../../ldap/protocol/requests.js";
import {
  EXTENDED_DONE,
  INTERMEDIATE,
  parseResponse,
  type Response,
  readResult,
  SEARCH_DONE,
  SEARCH_ENTRY,
  SEARCH_REFERENCE,
} from "../../../ldap/protocol/responses.js";
import { describeResult, type Result, SUCCESS } from "../../../ldap/protocol/results.js";
import type { Eventually } from "../../../runtime/async/eventually.js";
import type { SliceScheduler, Steps } from "../../../runtime/async/slice-scheduler.js";
import { Refusal } from "../../../runtime/refusal.js";
import { asRefusal, ConnectionLost, ldapCauseOf } from "./failures.js";

/** Takes the responses to one request. */
export interface Receiver {
  /** Nothing more is read from the connection until the steps end. If they throw, the request fails. */
  receive(response: Response): Steps<void>;
  fail(reason: Refusal): void;
}

const UNSOLICITED = 0;
/** Node.js reads many chunks in one turn if they are there. After one this large, others get a turn. */
const LARGE_CHUNK_BYTES = 16 * 1024;

/** LDAP messages over one socket: it numbers the requests, and hands each response to its receiver. */
export class Connection {
  closedBy: Refusal | undefined;
  /** Since the bind. */
  responseCount = 0;
  /** Hears of each search that ends with anything but success, before its receiver does. */
  onSearchFailure: ((result: Result) => void) | undefined;
  /** Ends once no receiver is at work. */
  reading: Eventually<void> = undefined;

  private heardAt = performance.now();
  private lastId = 0;
  private readonly receivers = new Map<number, Receiver>();
  private readonly framer = new Framer();

  constructor(
    private readonly socket: Socket,
    private readonly scheduler: SliceScheduler,
  ) {
    socket.on("data", this.onData);
    socket.on("error", (error) => this.lose(`the connection to the directory broke: ${ldapCauseOf(error)}`, error));
    socket.on("close", () => {
      // Responses that arrived before the close are delivered first.
      void Promise.resolve(this.reading).then(() => this.lose("the directory closed the connection"));
    });
  }

  get isOpen(): boolean {
    return this.closedBy === undefined;
  }

  /** How long the server has sent nothing while we were ready to read. */
  get silentMs(): number {
    return this.reading === undefined ? performance.now() - this.heardAt : 0;
  }

  /** Returns the request's ID. */
  send(operation: Buffer, control: Buffer | undefined, receiver: Receiver): number {
    if (this.closedBy !== undefined) throw this.closedBy;
    const id = this.write(operation, control);
    this.receivers.set(id, receiver);
    return id;
  }

  /** For a request that has one response. */
  ask<Answer>(operation: Buffer, read: (response: Response) => Answer, control?: Buffer): Promise<Answer> {
    return new Promise((resolve, fail) => {
      function* receive(response: Response): Steps<void> {
        resolve(read(response));
        yield;
      }
      this.send(operation, control, { receive, fail });
    });
  }

  /** Does nothing if the request has ended. */
  abandon(id: number): void {
    if (this.receivers.delete(id)) this.write(abandon(id));
  }

  /** Stops reading, so that TLS can take the socket over. Nothing that came in plain text is carried along. */
  detach(): void {
    this.socket.off("data", this.onData);
  }

  /** Fails the open requests. */
  close(reason: Refusal = new ConnectionLost("the connection to the directory was closed")): void {
    if (!this.isOpen) return;
    this.closedBy = reason;
    if (this.socket.writable) this.write(UNBIND);
    this.socket.destroy();
    const receivers = [...this.receivers.values()];
    this.receivers.clear();
    for (const receiver of receivers) receiver.fail(reason);
  }

  private lose(cause: string, socketError?: Error): void {
    this.close(new ConnectionLost(cause, socketError));
  }

  private write(operation: Buffer, control?: Buffer): number {
    do this.lastId = (this.lastId % MAX_INT) + 1;
    while (this.receivers.has(this.lastId));
    this.socket.write(envelope(this.lastId, operation, control));
    return this.lastId;
  }

  private readonly onData = (chunk: Buffer): void => {
    const reading = this.scheduler.run(this.read(chunk));
    this.heardAt = performance.now();
    if (!(reading instanceof Promise)) return;
    this.socket.pause();
    this.reading = reading.then(() => {
      this.reading = undefined;
      this.heardAt = performance.now();
      this.socket.resume();
    });
  };

  private *read(chunk: Buffer): Steps<void> {
    try {
      for (const message of this.framer.cut(chunk)) {
        if (!this.isOpen) return;
        yield* this.deliver(parseResponse(message));
      }
      if (chunk.length >= LARGE_CHUNK_BYTES) yield Promise.resolve();
    } catch (error) {
      if (error instanceof OversizedMessage) this.fail(error.id, new Refusal("unavailable", error.message));
      this.lose(ldapCauseOf(error));
    }
  }

  private *deliver(response: Response): Steps<void> {
    const { id, tag } = response;
    if (id === UNSOLICITED) {
      return this.lose(`the directory ended the connection: ${describeResult(readResult(response, EXTENDED_DONE))}`);
    }
    this.responseCount++;
    const receiver = this.receivers.get(id);
    if (receiver === undefined) return;
    try {
      if (tag === SEARCH_DONE) this.reportFailure(response);
      yield* receiver.receive(response);
      if (tag !== SEARCH_ENTRY && tag !== SEARCH_REFERENCE && tag !== INTERMEDIATE) this.receivers.delete(id);
      else yield;
    } catch (error) {
      this.fail(id, asRefusal(error));
    }
  }

  private reportFailure(done: Response): void {
    const result = readResult({ ...done, body: done.body.fork() }, SEARCH_DONE);
    if (result.code !== SUCCESS) this.onSearchFailure?.(result);
  }

  private fail(id: number, reason: Refusal): void {
    const receiver = this.receivers.get(id);
    this.abandon(id);
    receiver?.fail(reason);
  }
}
