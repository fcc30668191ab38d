import { NONE } from "../columns/column.js";
import { walk } from "../dit/walk.js";
import { dnOfEncoded } from "../wire/encoded-entry.js";
import type { EntryCache } from "./entry-cache.js";

/**
 * Yields "dn:id:backend" for each entry, level by level, and `undefined` wherever the caller may pause.
 * It walks the tree once for each level, since a policy's order changes under a slow reader.
 */
export function* dump(cache: EntryCache): Generator<string | undefined, void> {
  const { index, levels } = cache;
  for (const { name } of levels.inService) {
    if (levels.retired.length === 0 && levels.all.some((level) => level.name === name && level.entryCount === 0))
      continue;
    for (const node of walk(index.tree, index.tree.root)) {
      const held = cache.slotAt(node) !== NONE && index.levelOf(node).name === name ? cache.peekAt(node) : undefined;
      yield held && `${dnOfEncoded(held.encoded)}:${held.ref?.entryId ?? -1}:${held.ref?.backendId ?? ""}`;
    }
  }
}
