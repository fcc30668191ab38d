import type { EntryCache } from "../../cache/entry-cache.js";
import type { Dn } from "../../cache/record.js";
import type { DnKey } from "../../ldap/dn.js";
import type { Entry } from "../../ldap/entry.js";
import type { Clock } from "../../runtime/clock.js";
import type { Pacer, Steps } from "../../runtime/pacer.js";
import type { LdapClient } from "../ldap/ldap-client.js";
import type { Copies, Departure, Fetched } from "./copies.js";
import type { FleetCopies } from "./fleet-copies.js";
import { Flights } from "./flights.js";
import { type Question, Questions } from "./questions.js";
import type { UpstreamSettings } from "./settings.js";

const ABSENCE_BYTES = 16 * 2 ** 20;

export interface ReaderParts {
  readonly cache: EntryCache;
  readonly client: Pick<LdapClient, "read">;
  readonly copies: Copies;
  readonly fleet: FleetCopies | undefined;
  readonly settings: UpstreamSettings;
  readonly clock: Clock;
  readonly pacer: Pacer;
}

/** Fetches single entries, and remembers which DNs the directory lacks. */
export class EntryReader {
  private readonly flights = new Flights<Fetched | undefined>();
  /** Until when each DN counts as absent. */
  private readonly absences = new Questions<number>(ABSENCE_BYTES);

  constructor(private readonly parts: ReaderParts) {}

  isKnownAbsent(key: DnKey): boolean {
    return (this.absences.get(questionOf(key)) ?? 0) > this.parts.clock.now();
  }

  /** Undefined: the directory says that there is no such entry. */
  fetch({ key, text }: Dn): Promise<Fetched | undefined> {
    const { cache, copies, settings } = this.parts;
    const question = questionOf(key);
    const departure = copies.depart();
    return this.flights.share(
      question,
      () => this.ask({ key, text }, departure),
      (fetched) => {
        if (fetched !== undefined) return this.absences.delete(question);
        copies.dropIfOlder(cache.index.locate(key), departure.at);
        this.absences.set(question, departure.at + settings.negativeTtlMs);
      },
    );
  }

  entryChanged(key: DnKey): void {
    this.flights.delete(questionOf(key));
    this.absences.delete(questionOf(key));
  }

  forgetAll(): void {
    this.flights.clear();
    this.absences.clear();
  }

  private async ask({ key, text }: Dn, departure: Departure): Promise<Fetched | undefined> {
    const { client, copies, fleet, settings, pacer } = this.parts;
    const borrowed = fleet && (await fleet.borrow(key));
    if (borrowed !== undefined) {
      const { entry, fetchedAt, expiresAt } = borrowed;
      return { ...(await pacer.run(copies.keep(entry, { ...departure, at: fetchedAt }, expiresAt))), isBorrowed: true };
    }
    const entry = await client.read(text, settings.attributes);
    return entry && pacer.run(this.keepAndLend(entry, departure));
  }

  /** In one step, so that no change comes between the two. */
  private *keepAndLend(entry: Entry, departure: Departure): Steps<Fetched> {
    const fetched = yield* this.parts.copies.keep(entry, departure);
    this.parts.fleet?.lend(fetched, departure.at);
    return fetched;
  }
}

function questionOf(base: DnKey): Question {
  return { base, scope: "base", id: "" };
}
