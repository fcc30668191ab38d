/** A page of at least this size is a resizable buffer, which gets its own memory mapping. See `free`. */
const MAPPED_BYTES = 64 * 1024;
const NO_BYTES = new Uint8Array();

/** Numbered blocks of memory outside the JavaScript heap. */
export class PagePool {
  bytes = 0;
  /** Not Buffers: V8 gives each Buffer on resizable memory its own hidden class, which makes every read slow. */
  private readonly pages: Uint8Array[] = [];
  /** Kept apart, because `buffer` of a typed array is a slow call. */
  private readonly memories: ArrayBuffer[] = [];
  private readonly freeNumbers: number[] = [];

  get(page: number): Uint8Array {
    return this.pages[page] ?? NO_BYTES;
  }

  memoryOf(page: number): ArrayBuffer {
    return this.memories[page] ?? NO_BYTES.buffer;
  }

  allocate(byteLength: number): number {
    const page = this.freeNumbers.pop() ?? this.pages.length;
    const resizable = byteLength >= MAPPED_BYTES ? { maxByteLength: byteLength } : undefined;
    const memory = new ArrayBuffer(byteLength, resizable);
    this.memories[page] = memory;
    this.pages[page] = new Uint8Array(memory, 0, byteLength);
    this.bytes += byteLength;
    return page;
  }

  free(page: number): void {
    const { length } = this.get(page);
    const memory = this.memoryOf(page);
    // Shrinking gives the memory back to the kernel at once. A buffer that is merely dropped waits
    // for the collector and then stays with malloc, so shedding entries would free nothing.
    if (memory.resizable) memory.resize(0);
    this.bytes -= length;
    this.pages[page] = NO_BYTES;
    this.memories[page] = NO_BYTES.buffer;
    this.freeNumbers.push(page);
  }
}
