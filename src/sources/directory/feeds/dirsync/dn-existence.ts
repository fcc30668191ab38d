import type { Dn } from "../../../../cache/record.js";
import { copyString } from "../../../../ldap/copy-string.js";
import { isAtOrBelow } from "../../../../ldap/dn/dn.js";
import type { Eventually } from "../../../../runtime/async/eventually.js";
import type { FeedContext } from "../change-feed.js";
import type { UuidToDnIndex } from "../uuid-to-dn-index.js";
import { targetOf } from "./changed-object.js";
import { readIfAllowed } from "./domain-controller.js";
import { OBJECT_GUID } from "./object-guid.js";

const MAX_READS_PER_POLL = 50;
const MAX_UNREADABLE = 10_000;

/** Tells the DNs that may have come and gone between two polls from those that are missing from the index for good. */
export class DnExistence {
  private readonly otherContexts: readonly Dn[];
  /** The keys of objects that can be linked to but not read, and of those in other domains. */
  private readonly unreadable = new Set<string>();
  private readsLeft = MAX_READS_PER_POLL;

  constructor(
    private readonly context: FeedContext,
    private readonly uuids: UuidToDnIndex,
    namingContexts: readonly Dn[],
  ) {
    this.otherContexts = namingContexts.filter(({ key }) => !isAtOrBelow(context.base.key, key));
  }

  pollEnded(): void {
    this.readsLeft = MAX_READS_PER_POLL;
  }

  readonly mayBeGone = (dn: Dn): Eventually<boolean> => {
    const { key, text } = dn;
    if (this.uuids.countAt(key) > 0 || this.unreadable.has(key) || targetOf(text) === undefined) return false;
    if (!isAtOrBelow(key, this.context.base.key) || this.otherContexts.some((other) => isAtOrBelow(key, other.key)))
      return false;
    return this.readsLeft-- <= 0 || this.ask(dn);
  };

  /** An object that is readable now is newer than the poll, so it may yet go before the next. */
  private async ask({ key, text }: Dn): Promise<boolean> {
    const entry = await readIfAllowed(this.context.connection, text, [OBJECT_GUID.name]);
    if (entry === undefined || entry.attributes.length > 0) return true;
    if (this.unreadable.size >= MAX_UNREADABLE) this.unreadable.clear();
    this.unreadable.add(copyString(key));
    return false;
  }
}
