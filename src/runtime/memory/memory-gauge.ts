import { getHeapStatistics } from "node:v8";

export interface MemoryReading {
  readonly residentBytes: number;
  /** How full V8's heap is, from 0 to 1. */
  readonly heapShare: number;
}

/** The process's memory, injected so that tests need not fill it. */
export interface MemoryGauge {
  read(): MemoryReading;
}

export const processGauge: MemoryGauge = {
  read(): MemoryReading {
    const heap = getHeapStatistics();
    return { residentBytes: process.memoryUsage.rss(), heapShare: heap.used_heap_size / heap.heap_size_limit };
  },
};
