import { readFileSync } from "node:fs";
import { getHeapStatistics } from "node:v8";

export interface MemoryReading {
  /** Resident memory, excluding the mapped pages of data files, which the kernel reclaims when it needs them. */
  readonly residentBytes: number;
  /** How full V8's heap is, from 0 to 1. */
  readonly heapShare: number;
}

/** The process's memory, injected so that tests need not fill it. */
export interface MemoryGauge {
  read(): MemoryReading;
}

/** This much of the mapped files still counts, to cover Node.js's own code, of which about 45 MiB is in use. */
const PROGRAM_BYTES = 64 * 2 ** 20;

export const processGauge: MemoryGauge = {
  read(): MemoryReading {
    const heap = getHeapStatistics();
    return { residentBytes: residentBytes(), heapShare: heap.used_heap_size / heap.heap_size_limit };
  },
};

/**
 * Only Linux reports file-backed pages separately; elsewhere all resident memory counts. Files on a tmpfs cannot be
 * reclaimed, and are not in `RssFile`, so they count too.
 */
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
