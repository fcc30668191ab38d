const MAX_POOLED = 8;
const POOLED_BYTES = 128 * 1024;
/** Node.js cuts smaller buffers from a pool of its own. */
const SMALL_BYTES = 4096;

/**
 * Buffers to build responses in, used again once grpc-js has copied from them. A new one for each
 * response is never in the processor's cache, and sets off a full collection every 64 MiB.
 */
export class BufferPool {
  private readonly pool: Buffer[] = [];

  take(bytes: number): Buffer {
    if (bytes < SMALL_BYTES || bytes > POOLED_BYTES) return Buffer.allocUnsafe(bytes);
    return this.pool.pop() ?? Buffer.allocUnsafe(POOLED_BYTES);
  }

  /** Nobody may read the buffer afterwards. */
  giveBack(buffer: Buffer): void {
    if (buffer.length === POOLED_BYTES && this.pool.length < MAX_POOLED) this.pool.push(buffer);
  }
}
