import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { Refusal } from "../../runtime/refusal.js";
import type { MeteredRequest } from "../../service/budget/request-meter.js";
import { COPIES, type RequestMeter } from "../../service/budget/request-meter.js";
import type { Admit } from "../../service/ldap/paged-search.js";
import type { LdapCaller } from "../../service/ldap/reply.js";
import type { ResponseWriter } from "./response-writer.js";

/** One request in progress, as the service layer and the memory budget see it. */
export class Operation implements LdapCaller, MeteredRequest {
  readonly isReceiving = false;
  readonly startedAt: number = performance.now();
  hasUnsentResponses = false;
  /** Set once the request is decoded. */
  id = 0;
  /** It gets no further response. */
  isAbandoned = false;
  readonly isAdmitted: boolean;
  private readonly admitted: RequestMeter | undefined;
  private aborter: AbortController | undefined;

  /** `evict` must end the connection, since a response that is half written cannot be taken back. */
  constructor(
    private readonly writer: ResponseWriter,
    admit: Admit,
    readonly evict: (cause: string) => void,
  ) {
    this.admitted = admit(this);
    this.isAdmitted = this.admitted !== undefined;
  }

  get meter(): RequestMeter {
    return this.admitted as RequestMeter;
  }

  /** Made on demand, since most operations end without a pause. */
  get signal(): AbortSignal {
    this.aborter ??= new AbortController();
    return this.aborter.signal;
  }

  abandon(): void {
    this.isAbandoned = true;
    this.aborter ??= new AbortController();
    this.aborter.abort(new Refusal("cancelled", "the operation was abandoned"));
  }

  *send(response: Buffer): Steps<void> {
    if (this.aborter?.signal.aborted) return;
    this.writer.write(this.id, response);
    if (!this.writer.isFull) return;
    const bytes = COPIES * response.length;
    this.hasUnsentResponses = true;
    this.meter.countBuffers(bytes);
    yield this.writer.drain();
    this.meter.countBuffers(-bytes);
    this.hasUnsentResponses = false;
  }

  close(): void {
    this.admitted?.close();
  }
}
