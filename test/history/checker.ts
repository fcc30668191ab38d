// Checks "no stale read" and "one copy" on a record of concurrent calls. Each call took effect, if at all, between its
// `start` and its `end`, and every put has a version of its own.

interface Call {
  start: number;
  end: number;
  /** The number of the client that made it, if that has a near cache. */
  nearClient?: number;
}

export interface Put extends Call {
  kind: "put";
  dn: string;
  id: string;
  version: string;
  ttlMs?: number;
  /** For a fill: when its token had been issued. */
  tokenAt?: number;
  /** "unknown": there was no answer. */
  outcome: "stored" | "not stored" | "outdated" | "unknown";
}

export interface Removal extends Call {
  kind: "removal";
  /** One of these. An ID reads "backend:number". */
  dn?: string;
  base?: string;
  backend?: string;
  isAnswered: boolean;
}

export interface Read extends Call {
  kind: "read";
  /** A DN or an ID; none for a search. */
  asked?: string;
  dn: string;
  id: string;
  version: string;
  /** Through a near cache: it must show other clients' changes only if they were answered before this. */
  currentAt?: number;
}

/** All that was held while no other call ran, with each DN's ID and that ID's DN as the sidecar gave them. */
export interface Snapshot extends Call {
  kind: "snapshot";
  held: { dn: string; id: string; idOfDn: string; dnOfId: string }[];
}

export type Event = Put | Removal | Read | Snapshot;

/** For the two processes' clocks, which may run apart a little. */
const SLACK_MS = 50;

/** Returns a line for each fault. */
export function faultsIn(history: readonly Event[]): string[] {
  const puts = new Map(history.filter((event) => event.kind === "put").map((put) => [put.version, put]));
  const enders = history.filter(endsOlderCopies).sort((a, b) => a.start - b.start);
  const deaths = new Map<Put, number>();

  function faultOfRead({ asked, dn, id, version, start, end, nearClient, currentAt = start }: Read) {
    const put = puts.get(version);
    if (put === undefined || put.start > end || put.dn !== dn || put.id !== id) return "was never put";
    if (asked !== undefined && asked !== dn && asked !== id) return `is not ${asked}`;
    if (put.outcome === "outdated" || put.outcome === "not stored") return "was refused";
    if (start > put.end + (put.ttlMs ?? Infinity) + SLACK_MS) return "had expired";
    if (!deaths.has(put)) deaths.set(put, deathOf(put, enders));
    if (currentAt > deaths.get(put)) return "is stale";
    if (nearClient === undefined || start <= deaths.get(put)) return undefined;
    const own = enders.filter((each) => each.nearClient === nearClient);
    return start > deathOf(put, own) ? "is older than the client's own change" : undefined;
  }

  return history.flatMap((event) => {
    if (event.kind === "snapshot") return faultsOfSnapshot(event);
    const fault = event.kind === "read" ? faultOfRead(event) : undefined;
    return fault === undefined ? [] : `${event.version} of ${event.dn}, read at ${event.start}, ${fault}`;
  });
}

function endsOlderCopies(event: Event) {
  if (event.kind === "removal") return event.isAnswered;
  return event.kind === "put" && (event.outcome === "stored" || event.outcome === "not stored");
}

/** When the first call was answered that certainly came after this version, and ended it. */
function deathOf(put: Put, enders: readonly (Put | Removal)[]) {
  let death = Infinity;
  for (let i = firstStartingAfter(put.tokenAt ?? put.end, enders); i < enders.length && enders[i].start < death; i++) {
    const other = enders[i];
    // A change ends a fill that has only begun; another fill ends only what is already there.
    const isLater = other.kind === "removal" || other.tokenAt === undefined || other.start > put.end;
    if (other !== put && isLater && touches(other, put)) death = Math.min(death, other.end);
  }
  return death;
}

function firstStartingAfter(time: number, calls: readonly Call[]) {
  let [low, high] = [0, calls.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (calls[middle].start > time) high = middle;
    else low = middle + 1;
  }
  return low;
}

function touches(other: Put | Removal, { dn, id }: Put) {
  if (other.kind === "put") return other.dn === dn || other.id === id;
  if (other.base !== undefined) return other.base === "" || `,${dn}`.endsWith(`,${other.base}`);
  return other.dn === dn || id.startsWith(`${other.backend}:`);
}

function faultsOfSnapshot({ held }: Snapshot) {
  return held.flatMap(({ dn, id, idOfDn, dnOfId }, i) => {
    if (held.findIndex((other) => other.dn === dn || other.id === id) < i) return `${dn} or ${id} is held twice`;
    // An entry may have expired between the questions.
    return (idOfDn ?? id) === id && (dnOfId ?? dn) === dn ? [] : `${dn} and ${id} do not map to each other`;
  });
}
