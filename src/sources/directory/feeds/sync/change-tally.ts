/** For example "20240131120000.123456Z#000000#001#000000". The second "#" is followed by the ID of the server. */
const CSN = /\d{14}\.\d{6}Z#[\da-f]{6}#[\da-f]{3}#[\da-f]{6}/g;
const MAX_UNPAIRED = 1000;

/** Compares what slapd says has changed with the events that a feed has had. */
export class ChangeTally {
  /** Changes less events. */
  balance = 0;
  /** By the ID of the server that made the change. */
  private readonly latestCsns = new Map<string, string>();
  private readonly unpairedCookies = new Set<string>();
  private readonly unpairedDeletions = new Set<string>();

  /** A message that says no more than that something has changed. */
  countChange(cookie: string): void {
    const csn = this.noteCsns(cookie);
    if (this.unpairedDeletions.delete(csn)) return;
    this.balance++;
    remember(this.unpairedCookies, csn);
  }

  /** slapd 2.5.13 sends no cookie message for a deletion, so such an event counts only against one with its CSN. */
  countEvent(cookie: string, isDeletion: boolean): void {
    const csn = this.noteCsns(cookie);
    if (this.unpairedCookies.delete(csn) || !isDeletion) this.balance--;
    else remember(this.unpairedDeletions, csn);
  }

  /** Whether no message has told of a change as late as one of these. */
  isBehind(csns: string): boolean {
    return (csns.match(CSN) ?? []).some((csn) => csn > (this.latestCsns.get(serverIdOf(csn)) ?? ""));
  }

  /** Records that the changes up to these are accounted for, and returns the latest. */
  noteCsns(text: string): string {
    const csns = text.match(CSN)?.sort() ?? [];
    for (const csn of csns) if (this.isBehind(csn)) this.latestCsns.set(serverIdOf(csn), csn);
    return csns.at(-1) ?? "";
  }
}

function serverIdOf(csn: string): string {
  return csn.split("#")[2] ?? "";
}

function remember(csns: Set<string>, csn: string): void {
  if (csns.add(csn).size > MAX_UNPAIRED) csns.delete(csns.values().next().value as string);
}
