import { createHash } from "node:crypto";

const TEXT_BYTES = 600;

export interface Version {
  readonly dn: string;
  /** As "backend:number". */
  readonly id: string;
  readonly text: string;
}

/** Long, so that few entries fill a segment. */
const textOf = (serial: number) =>
  `${serial} ${createHash("shake128", { outputLength: TEXT_BYTES }).update(`${serial}`).digest("base64")}`;

/** What a change may name to do away with a version: its DN, ID, parent or backend, or "" for everything. */
const namesOf = ({ dn, id }) => [dn, id, dn.slice(dn.indexOf(",") + 1), id.split(":")[0], ""];

/**
 * Knows which versions the answered changes have done away with. Unlike the history checker, it
 * takes constant time for each read, so it can follow millions of puts.
 */
export class CrashModel {
  private time = 0;
  private readonly puts: { dn: string; id: string; call: { end: number } }[] = [];
  /** When the last answered change to each name was sent. */
  private readonly changedAt = new Map<string, number>();
  private readonly unanswered = new Set<{ end: number }>();

  /** Records a call that puts a new version. */
  put(dn: string, id: string, send: (text: string) => unknown) {
    const call = { end: Infinity };
    return this.change([dn, id], () => send(textOf(this.puts.push({ dn, id, call }) - 1)), call);
  }

  /** Records a call that does away with what has one of these names. */
  async change(names: string[], send: () => unknown, call = { end: Infinity }) {
    const start = ++this.time;
    this.unanswered.add(call);
    await send();
    this.unanswered.delete(call);
    call.end = ++this.time;
    for (const name of names) this.changedAt.set(name, Math.max(start, this.changedAt.get(name) ?? 0));
  }

  /** What had no answer could take effect until now. */
  processEnded() {
    for (const call of this.unanswered) call.end = ++this.time;
    this.unanswered.clear();
  }

  /** What is wrong with serving this now, if anything. */
  faultOf({ dn, id, text }: Version): string | undefined {
    const serial = Number.parseInt(text, 10);
    const put = this.puts[serial];
    if (put?.dn !== dn || put.id !== id || text !== textOf(serial)) return `${dn} was never put like this`;
    const name = namesOf(put).find((name) => (this.changedAt.get(name) ?? 0) > put.call.end);
    return name === undefined ? undefined : `${dn} is stale since a change to "${name}"`;
  }
}
