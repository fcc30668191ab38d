import type { ChangeFeed } from "./change-feed.js";
import { DirSyncFeed } from "./dirsync/dirsync-feed.js";
import { PersistentSearchFeed } from "./persistent-search.js";
import { SyncFeed } from "./sync/sync-feed.js";

/** The kinds of change feed by their names in `change_feed`. With `auto`, the first that the server offers is used. */
export const FEEDS = {
  sync: SyncFeed,
  persistent_search: PersistentSearchFeed,
  dirsync: DirSyncFeed,
} satisfies Record<string, new () => ChangeFeed>;

export type FeedKind = keyof typeof FEEDS;
export const FEED_KINDS = Object.keys(FEEDS) as readonly FeedKind[];
