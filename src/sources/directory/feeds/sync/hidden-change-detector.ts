import { search } from "../../../../ldap/protocol/requests.js";
import { INTERMEDIATE, readResult, SEARCH_DONE, valuesOf } from "../../../../ldap/protocol/responses.js";
import { readSyncInfo, type SyncState, syncRequest } from "../../../../ldap/protocol/sync-messages.js";
import { runToCompletion } from "../../../../ldap/work.js";
import type { FeedContext } from "../change-feed.js";
import { endOfFeed } from "../feed-failures.js";
import { ChangeTally } from "./change-tally.js";

const SAMPLE_MS = 150;
/** The two searches are answered by different threads, so their counts differ for a moment at every change. */
const SAMPLES_IN_A_ROW = 3;

/**
 * Notices the changes that slapd's access rules keep from a feed, in two ways.
 *
 * syncprov sends a new cookie to every search that a change does not match, and no access rule applies to that message.
 * So a second search that matches nothing counts the changes, and those beyond the feed's events were hidden.
 *
 * slapd 2.5.13 leaves deletions out of that. A hidden one shows as a contextCSN that no message has told of, but only
 * until the next change.
 */
export class HiddenChangeDetector {
  /** False if the server has refused the second search. */
  isCounting = false;
  private readonly tally = new ChangeTally();
  private isStarted = false;
  private isSampling = false;
  /** A message has told of a change since contextCSN was last read. */
  private hasMoved = false;

  constructor(
    private readonly context: FeedContext,
    private readonly onHiddenChange: () => void,
    /** A deletion may have been hidden, though nothing suggests it. */
    private readonly onUncertainty: () => void,
  ) {}

  /** Call it before the feed's own search is sent, so that each of its events is counted here too. */
  begin(): Promise<void> {
    const { connection, base } = this.context;
    const filter = { kind: "or", filters: [] } as const;
    const request = search({ base: base.text, scope: "base", filter, attributes: ["1.1"], sizeLimit: 0 });
    const detector = this;
    return connection.expect((resolve) => {
      connection.listen(runToCompletion(request), syncRequest(undefined), function* (response) {
        if (response.tag === SEARCH_DONE) {
          if (detector.isCounting) throw endOfFeed(readResult(response, SEARCH_DONE), true);
          return resolve();
        }
        const info = response.tag === INTERMEDIATE ? readSyncInfo(response) : undefined;
        if (info?.kind === "cookie") {
          detector.tally.countChange(info.cookie?.toString() ?? "");
          detector.hasMoved = true;
          detector.sampleIfDue();
        } else if (info !== undefined && "isRefreshDone" in info && info.isRefreshDone) {
          detector.isCounting = true;
          resolve();
        }
        yield;
      });
    });
  }

  /** The feed has ended its refresh with this cookie, so its events no longer lag behind. */
  start(cookie: Buffer | undefined): void {
    this.tally.noteCsns(cookie?.toString() ?? "");
    this.isStarted = true;
    this.sampleIfDue();
  }

  countEvent({ state, cookie }: SyncState): void {
    this.tally.countEvent(cookie?.toString() ?? "", state === "delete");
    this.hasMoved = true;
    this.sampleIfDue();
  }

  async checkContextCsn(): Promise<void> {
    const { connection, namingContext, base, schema } = this.context;
    const top = await connection.read((namingContext ?? base).text, ["contextCSN"]).catch(() => undefined);
    const csns = valuesOf(top, "contextcsn", schema).join(" ");
    if (csns === "" || this.hasMoved) this.onUncertainty();
    this.hasMoved = false;
    if (!this.tally.isBehind(csns)) return;
    // The message may be on its way. A later change would mask a hidden one, so the wait is short.
    await connection.sleep(SAMPLE_MS);
    if (this.tally.isBehind(csns)) this.onHiddenChange();
    this.tally.noteCsns(csns);
  }

  private sampleIfDue(): void {
    if (!this.isCounting || !this.isStarted || this.isSampling || this.tally.balance === 0) return;
    this.isSampling = true;
    // It fails only when the connection has closed, which the feed reports.
    this.sample().catch(() => {});
  }

  private async sample(): Promise<void> {
    const { tally, context } = this;
    while (tally.balance !== 0) {
      const samples: number[] = [];
      while (samples.length < SAMPLES_IN_A_ROW) {
        await context.connection.sleep(SAMPLE_MS);
        samples.push(tally.balance);
      }
      // A lasting deficit means that a lag was taken for hidden changes. It could offset a real one, so it counts too.
      const lasting = Math.max(0, Math.min(...samples)) + Math.min(0, Math.max(...samples));
      tally.balance -= lasting;
      if (lasting !== 0) this.onHiddenChange();
    }
    this.isSampling = false;
  }
}
