import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { Refusal } from "../../runtime/refusal.js";
import type { MeteredRequest, RequestMeter } from "../budget/request-meter.js";
import type { Core } from "../core.js";
import type { Remainder } from "./cached-operations.js";
import type { LdapCaller, Reply } from "./reply.js";

/** The request for one page, while it is being answered. */
interface Page {
  readonly caller: LdapCaller;
  left: number;
  /** Undefined: the page is full, and another follows. */
  end(outcome: Reply | Remainder | undefined): void;
  fail(error: unknown): void;
}

const IDLE_MS = 5 * 60_000;
/** So that an open search is never too small for the budget to end it. */
const HELD_BYTES = 32 * 1024;

/** A search that pauses between pages (RFC 2696). It keeps its place, not its results. */
export class PagedSearch implements LdapCaller, MeteredRequest {
  readonly isReceiving = false;
  readonly meter: RequestMeter;
  private readonly aborter = new AbortController();
  private page: Page | undefined;
  private resume: (() => void) | undefined;
  private cancelIdle: (() => void) | undefined;
  private isStarted = false;

  /** `encoded` is the request, which each page must repeat. */
  constructor(
    readonly encoded: Buffer,
    private readonly run: (caller: LdapCaller) => Steps<Reply | Remainder>,
    private readonly deps: Pick<Core, "clock" | "scheduler"> & { readonly admit: Admit; readonly onEnd: () => void },
  ) {
    const meter = deps.admit(this);
    if (meter === undefined) throw new Refusal("exhausted", "too many operations are open");
    this.meter = meter;
    meter.hold(HELD_BYTES + PARSED_BYTES_PER_BYTE * encoded.length);
  }

  get signal(): AbortSignal {
    return this.aborter.signal;
  }

  /** Between pages it waits for the client, as an unread response does. */
  get hasUnsentResponses(): boolean {
    return this.page === undefined;
  }

  /** Sends up to `size` entries to the caller. Undefined if more follow. */
  nextPage(size: number, caller: LdapCaller): Promise<Reply | Remainder | undefined> {
    if (this.page !== undefined) throw new Refusal("invalid", "the last page of this search is still being sent");
    this.cancelIdle?.();
    const onAbort = (): void => this.evict("a page was abandoned");
    caller.signal.addEventListener("abort", onAbort);
    return new Promise<Reply | Remainder | undefined>((end, fail) => {
      this.page = { caller, left: size, end, fail };
      if (this.isStarted) this.resume?.();
      else void this.runToEnd();
    }).finally(() => caller.signal.removeEventListener("abort", onAbort));
  }

  /** A page ends only when the entry after it has come, so the last page is known as such. */
  *send(response: Buffer): Steps<void> {
    if (this.page?.left === 0) yield* this.pause(response.length);
    this.signal.throwIfAborted();
    const page = this.page as Page;
    page.left--;
    yield* page.caller.send(response);
  }

  evict(cause: string): void {
    this.aborter.abort(new Refusal("exhausted", cause));
    this.page?.fail(this.signal.reason);
    this.resume?.();
    this.release();
  }

  private *pause(heldBytes: number): Steps<void> {
    this.page?.end(undefined);
    this.page = undefined;
    this.cancelIdle = this.deps.clock.after(IDLE_MS, () => this.evict("no further page was asked for"));
    const resumed = new Promise<void>((resolve) => {
      this.resume = resolve;
    });
    this.meter.hold(heldBytes);
    yield resumed;
    this.meter.release(heldBytes);
  }

  private async runToEnd(): Promise<void> {
    this.isStarted = true;
    try {
      const outcome = await this.deps.scheduler.run(this.run(this), this);
      this.page?.end(outcome);
    } catch (error) {
      this.page?.fail(error);
    }
    this.release();
  }

  private release(): void {
    this.cancelIdle?.();
    this.meter.close();
    this.deps.onEnd();
  }
}

/** Counts something that stays open on a client's connection. Undefined if too much is. */
export type Admit = (request: MeteredRequest) => RequestMeter | undefined;

/** About how much larger a request is once it is decoded and its filter compiled. */
export const PARSED_BYTES_PER_BYTE = 60;
