import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { REFERRAL } from "../../../ldap/protocol/results.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Clock } from "../../../runtime/clock.js";
import { decodeEntry, narrowEncoded } from "../../../wire/encoded-entry.js";
import type { Problem } from "../../health.js";
import { isLastingRefusal } from "../client/failures.js";
import type { CachedCopies } from "../entries/cached-copies.js";
import type { EntryReader } from "../entries/entry-reader.js";
import type { DirectoryProfile } from "../profile.js";
import type { ExceptionKind } from "./mirror-exceptions.js";
import { exceptionFor, MAX_EXCEPTIONS, type MirrorExceptions } from "./mirror-exceptions.js";
import { wasRefused } from "./mirror-load.js";
import { NO_LEVEL, TOO_MANY_EXCEPTIONS } from "./mirror-problems.js";
import type { PresenceChecks } from "./presence-checks.js";

export interface RefetcherDeps {
  readonly cache: EntryCache;
  readonly copies: CachedCopies;
  readonly reader: EntryReader;
  readonly exceptions: MirrorExceptions;
  readonly presence: PresenceChecks;
  readonly profile: DirectoryProfile;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly giveUp: (problem: Problem) => void;
}

/** Reads a changed entry into the mirror, and looks in it for what would make the mirror's answers wrong. */
export class MirrorRefetcher {
  constructor(private readonly deps: RefetcherDeps) {}

  /** False if it must be tried again. */
  async refetch(dn: Dn): Promise<boolean> {
    const { cache, copies, reader, exceptions, giveUp } = this.deps;
    const held = cache.peek(dn.key)?.encoded;
    try {
      // A copy that was cached after the change is as good as a new one.
      if (held !== undefined && copies.isCopyOf(dn, held)) return await this.examine(dn, Buffer.from(held));
      const fetched = await reader.fetch(dn);
      if (fetched !== undefined && wasRefused(fetched)) giveUp(NO_LEVEL);
      if (fetched === undefined) this.markAs(dn.key, undefined);
      // If the keys differ, a client invalidated a DN that the directory treats as another name of that entry.
      return fetched?.dn?.key !== dn.key || (cache.has(dn.key) && (await this.examine(fetched.dn, fetched.encoded)));
    } catch (error) {
      if (!isLastingRefusal(error)) throw error;
      // A client or a group may have named a DN that the directory does not accept, or leaves to another server.
      if (error.code !== "invalid" && !exceptions.covers(dn.key))
        this.markAs(dn.key, error.result.code === REFERRAL ? "referral" : "unmirrored");
      return true;
    }
  }

  private async examine(dn: Dn, encoded: Uint8Array): Promise<true> {
    const { exceptions, presence, profile, schema } = this.deps;
    const isClass = (name: string): boolean => schema.describe(name).type.name === "objectclass";
    const classes = decodeEntry(narrowEncoded(encoded, isClass)).attributes.flatMap(({ values }) => values);
    const kind = exceptionFor(classes);
    // Until the schema is read again, the index would not find the entry by the superclasses of a new class.
    const hasNewClass = profile.schema.isDeclared && !classes.every((name) => profile.schema.knowsClass(name));
    if (hasNewClass) profile.doubt();
    this.markAs(dn.key, kind ?? (hasNewClass ? "unmirrored" : undefined));
    if (!profile.schema.hasReliableKey(dn.text)) exceptions.noteUnreliableKey(dn.key);
    if (!exceptions.covers(dn.key)) await presence.probe(dn, encoded);
    return true;
  }

  /** Only a load can show that a place may be mirrored again. */
  private markAs(key: DnKey, kind: ExceptionKind | undefined): void {
    const { exceptions, clock, giveUp } = this.deps;
    if (exceptions.kindOf(key) === "unmirrored") return;
    if (kind === undefined) exceptions.delete(key);
    else exceptions.set(key, kind, clock.now());
    if (exceptions.size > MAX_EXCEPTIONS) giveUp(TOO_MANY_EXCEPTIONS);
  }
}
