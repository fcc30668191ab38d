import { createReadStream } from "node:fs";
import type { Logger } from "pino";
import type { EntryCache } from "../cache/entry-cache.js";
import type { Options } from "../config/options.js";
import { MAX_ENTRY_BYTES } from "../ldap/entry.js";
import { LdifError } from "../ldap/ldif/ldif-error.js";
import { type LdifRecord, readLdif } from "../ldap/ldif/read-ldif.js";
import { encodeEntry } from "../wire/encoded-entry.js";
import { backendOf, withFileName } from "./ldif-file.js";

/** Fills the cache from the `--load` files. Each file's entries form a backend. */
export async function loadFiles(cache: EntryCache, options: Options, log: Logger, signal: AbortSignal): Promise<void> {
  // A persistent level may have restored entries that have since been taken out of a file.
  for (const file of options.load) await cache.clear({ backendId: backendOf(file) });

  for (const file of options.load) {
    const load = new FileLoad(cache, backendOf(file));
    const onWarning = (line: number, message: string): void => log.warn({ file, line }, message);
    try {
      for await (const records of readLdif(createReadStream(file), { ...options, onWarning })) {
        signal.throwIfAborted();
        for (const record of records) load.add(record);
        await cache.levels.roomToWrite();
      }
    } catch (error) {
      throw withFileName(error, file);
    }
    load.report(log.child({ file }));
  }
}

class FileLoad {
  private entries = 0;
  private repeated = 0;
  private firstRepeatedLine: number | undefined;
  private filtered = 0;
  private readonly heldBefore: number;

  constructor(
    private readonly cache: EntryCache,
    private readonly backendId: string,
  ) {
    this.heldBefore = cache.entryCount;
  }

  add({ line, entry, key }: LdifRecord): void {
    const encoded = encodeEntry(entry);
    if (encoded.length > MAX_ENTRY_BYTES) throw new LdifError(line, "the entry is larger than the limit of 16 MiB");
    this.entries++;
    if (this.cache.has(key)) {
      this.repeated++;
      this.firstRepeatedLine ??= line;
    }
    const { outcome } = this.cache.put({ key, encoded, ref: { backendId: this.backendId } });
    if (outcome === "filtered") this.filtered++;
  }

  report(log: Logger): void {
    const { entries, repeated, filtered } = this;
    const unfitted = entries - repeated - filtered - (this.cache.entryCount - this.heldBefore);
    log.info({ entries, filtered: filtered || undefined, backend: this.backendId }, "loaded");
    if (repeated > 0)
      log.warn({ count: repeated, line: this.firstRepeatedLine }, "some DNs came again; the last one stands");
    if (unfitted > 0)
      log.warn({ count: unfitted }, "not all entries fit within the levels' limits and the memory limit");
  }
}
