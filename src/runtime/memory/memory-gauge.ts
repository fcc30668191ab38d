import { readFileSync } from "node:fs";
import { getHeapStatistics } from "node:v8";

export interface MemoryReading {
  /** Without the mapped pages of data files, which the kernel takes back when it needs them. */
  readonly residentBytes: number;
  /** How full V8's heap is, from 0 to 1. */
  readonly heapShare: number;
}

/** The process's memory, injected so that tests need not fill it. */
export interface MemoryGauge {
  read(): MemoryReading;
}

/** Node.js's own code is mapped too, and must stay. About 45 MiB of it is in use. */
const PROGRAM_BYTES = 64 * 2 ** 20;

export const processGauge: MemoryGauge = {
  read(): MemoryReading {
    const heap = getHeapStatistics();
    return { residentBytes: residentBytes(), heapShare: heap.used_heap_size / heap.heap_size_limit };
  },
};

/** Only Linux tells the kinds of page apart. Files on a tmpfs cannot be taken back, and are not in `RssFile`. */
function residentBytes(): number {
  const status = processStatus();
  const bytesOf = (field: RegExp): number => 1024 * Number(field.exec(status)?.[1]);
  const dataFileBytes = Math.max(0, bytesOf(/^RssFile:\s*(\d+)/m) - PROGRAM_BYTES);
  return bytesOf(/^VmRSS:\s*(\d+)/m) - dataFileBytes || process.memoryUsage.rss();
}

function processStatus(): string {
  try {
    return readFileSync("/proc/self/status", "latin1");
  } catch {
    return "";
  }
}
