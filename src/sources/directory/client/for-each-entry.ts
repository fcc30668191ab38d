import type { Entry } from "../../../ldap/entry.js";
import type { SearchEnd } from "../../../ldap/protocol/results.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { waitFor } from "../../../runtime/async/slice-scheduler.js";
import type { Page } from "./multi-pass-search.js";

/** Hands `take` a search's entries, in slices of time, until it returns false. That counts as reaching a size limit. */
export function* forEachEntry(pages: AsyncGenerator<Page, void>, take: (entry: Entry) => boolean): Steps<SearchEnd> {
  try {
    for (;;) {
      const { value: page } = yield* waitFor(pages.next());
      for (const entry of page?.entries ?? []) {
        if (!take(entry)) return "size_limit";
        yield;
      }
      if (!page || page.end !== undefined) return page?.end ?? "size_limit";
    }
  } finally {
    void pages.return().catch(() => {});
  }
}
