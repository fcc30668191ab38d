import type { Socket } from "node:net";

/** With this much unsent, operations wait and no further request is read. */
const HIGH_WATER_BYTES = 64 * 1024;
/** A SEQUENCE with a length of four bytes, and an INTEGER of up to four. */
const MAX_ENVELOPE_BYTES = 12;

/** Puts responses into their envelopes, and sends those of one turn of the event loop together. */
export class ResponseWriter {
  private queued: { readonly id: number; readonly response: Buffer }[] = [];
  private queuedBytes = 0;
  private drained: Promise<void> | undefined;

  constructor(public socket: Socket) {}

  get isFull(): boolean {
    return this.queuedBytes + this.socket.writableLength > HIGH_WATER_BYTES;
  }

  write(id: number, response: Buffer): void {
    if (this.queued.length === 0) process.nextTick(this.flush);
    this.enqueue(id, response);
  }

  /** Writes a whole answer at once, for a client that has sent nothing else. */
  writeNow(id: number, entry: Buffer | undefined, result: Buffer): void {
    if (entry !== undefined) this.enqueue(id, entry);
    this.enqueue(id, result);
    this.flush();
  }

  readonly flush = (): void => {
    if (this.queued.length === 0) return;
    const bytes = Buffer.allocUnsafe(this.queuedBytes);
    let at = 0;
    for (const { id, response } of this.queued) {
      // An INTEGER must be as short as it can be.
      const idBytes = id < 0x80 ? 1 : id < 0x8000 ? 2 : id < 0x80_0000 ? 3 : 4;
      at = bytes.writeUInt16BE(0x3084, at);
      at = bytes.writeUInt32BE(2 + idBytes + response.length, at);
      at = bytes.writeUInt16BE(0x0200 | idBytes, at);
      at = bytes.writeUIntBE(id, at, idBytes);
      bytes.set(response, at);
      at += response.length;
    }
    this.queued = [];
    this.queuedBytes = 0;
    if (this.socket.writable) this.socket.write(bytes.subarray(0, at));
  };

  /** Resolves once the client has taken what was written, or has gone. */
  drain(): Promise<void> {
    this.flush();
    const { socket } = this;
    if (!socket.writableNeedDrain) return Promise.resolve();
    this.drained ??= new Promise((resolve) => {
      const done = (): void => {
        socket.off("drain", done).off("close", done);
        this.drained = undefined;
        resolve();
      };
      socket.on("drain", done).on("close", done);
    });
    return this.drained;
  }

  private enqueue(id: number, response: Buffer): void {
    this.queuedBytes += MAX_ENVELOPE_BYTES + response.length;
    this.queued.push({ id, response });
  }
}
