import { dnOfEncoded } from "../wire/encoded-entry.js";
import type { EntryCache } from "./entry-cache.js";

/** Yields "dn:id:backend" for each entry, level by level, and `undefined` wherever the caller may pause. */
export function* dump(cache: EntryCache): Generator<string | undefined, void> {
  const { levels } = cache;
  for (const { name } of levels.inService) {
    if (levels.retired.length === 0 && levels.all.some((level) => level.name === name && level.entryCount === 0))
      continue;
    for (const held of cache.scanLevel(name))
      yield held && `${dnOfEncoded(held.encoded)}:${held.ref?.entryId ?? -1}:${held.ref?.backendId ?? ""}`;
  }
}
