import { type Steps, waitFor } from "../../runtime/async/slice-scheduler.js";
import { type Meter, Reservation } from "../../runtime/memory/meter.js";
import { MessageWriter } from "../../wire/message-writer.js";
import type { StreamCall } from "./call.js";

/** Far below a client's default limit of 4 MiB, since each unread stream holds a page. */
const PAGE_BYTES = 256 * 1024;
/** Used while memory is low, so that many readers at once are served slowly and not refused. */
const SMALL_PAGE_BYTES = 8 * 1024;
const NO_FIELDS = new Uint8Array();

/** Gathers the items of a repeated field into responses. An item too large for a page travels alone. */
export class PageWriter {
  private page = new MessageWriter();
  private readonly meter: Meter;
  private readonly reservation: Reservation;

  /** `commonFields` go on every response. */
  constructor(
    private readonly call: StreamCall,
    private readonly field: number,
    private readonly commonFields: Uint8Array = NO_FIELDS,
  ) {
    this.meter = call.meter;
    this.reservation = new Reservation(call.meter);
  }

  /** Copies the item before it pauses, so the item may be a view of the cache's memory. */
  *add(item: Uint8Array): Steps<void> {
    const pageBytes = this.meter.isMemoryLow ? SMALL_PAGE_BYTES : PAGE_BYTES;
    const full = this.page.length > 0 && this.page.length + item.length > pageBytes ? this.turnPage() : undefined;
    this.reservation.set(this.page.delimited(this.field, item).capacity);
    if (full === undefined) yield;
    else yield* waitFor(this.call.send(full));
  }

  /** Sends what is left, if anything is. */
  *flush(): Steps<void> {
    if (this.page.length > 0) yield* this.sendLast();
  }

  /** Sends a last response even if it has no items. */
  *sendLast(lastFields: Uint8Array = NO_FIELDS): Steps<void> {
    this.page.raw(lastFields);
    this.reservation.set(0);
    yield* waitFor(this.call.send(this.turnPage()));
  }

  private turnPage(): Uint8Array {
    const full = this.page.raw(this.commonFields).finish();
    this.page = new MessageWriter();
    return full;
  }
}
