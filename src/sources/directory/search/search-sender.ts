import type { EntryCache } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import { dnOrNone } from "../../../cache/record.js";
import { isInScope } from "../../../cache/search.js";
import { isAtOrBelow } from "../../../ldap/dn/dn.js";
import type { Entry } from "../../../ldap/entry.js";
import type { SearchEnd } from "../../../ldap/protocol/results.js";
import { dnOfUrl } from "../../../ldap/protocol/server-url.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { waitFor } from "../../../runtime/async/slice-scheduler.js";
import { encodeEntryInSteps } from "../../../wire/large-entry.js";
import type { LdapClient } from "../client/ldap-client.js";
import type { Page } from "../client/multi-pass-search.js";
import type { CachedCopies, Fetched, FetchStart } from "../entries/cached-copies.js";
import type { FetchedAttributes } from "../entries/fetched-attributes.js";
import type { DirectoryProfile } from "../profile.js";
import type { SearchQuery } from "./matches.js";

export interface SenderDeps {
  readonly cache: EntryCache;
  readonly client: Pick<LdapClient, "search">;
  readonly copies: CachedCopies;
  readonly attributes: FetchedAttributes;
  readonly profile: DirectoryProfile;
  readonly schema: Schema;
}

export type Match = Pick<Fetched, "dn" | "encoded">;

export interface Sent {
  readonly end: SearchEnd;
  /** For each continuation reference that leads off the server, the DN that it names, if we can read one. */
  readonly references: readonly (Dn | undefined)[];
  /** False if the search may have reached into another naming context. */
  readonly isFollowed: boolean;
}

/** Sends a search to the directory, and caches the entries that it brings. */
export class SearchSender {
  constructor(private readonly deps: SenderDeps) {}

  /** Hands `take` the matches until it returns false, which counts as reaching a size limit. */
  *forEach(query: SearchQuery, start: FetchStart, take: (fetched: Fetched) => Steps<boolean>): Steps<Sent> {
    const { cache, client, profile } = this.deps;
    if (!profile.isKnown) yield* waitFor(profile.readOrFail());
    const attributes = query.attributes ?? this.deps.attributes.stored;
    const pages = client.search({ ...query, base: query.base.text, attributes }, query.signal);
    try {
      for (;;) {
        yield* waitFor(cache.levels.roomToWrite());
        const { value: page } = yield* waitFor(pages.next());
        // All at once, so that a slow consumer cannot delay the caching of entries that were read long before.
        const fetched: Fetched[] = [];
        for (const entry of page?.entries ?? []) {
          fetched.push(yield* query.attributes ? this.encode(entry) : this.deps.copies.keep(entry, start));
          yield;
        }
        for (const each of fetched) if (!(yield* take(each))) return this.endOf(query, { entries: [] });
        if (!page || page.end !== undefined) return this.endOf(query, page ?? { entries: [] });
      }
    } finally {
      void pages.return().catch(() => {});
    }
  }

  /** An entry with other attributes than the configured ones must stay out of the cache. */
  private *encode(sent: Entry): Steps<Fetched> {
    const { attributes, schema } = this.deps;
    const encoded = yield* encodeEntryInSteps(attributes.withoutSecrets(sent));
    return { dn: dnOrNone(sent.dn, schema), encoded, outcome: "filtered" };
  }

  /**
   * Active Directory ends each search of a domain with references to its own other naming contexts. Those hold its
   * configuration and DNS records, and are no part of the tree that was searched.
   */
  private endOf({ base, scope }: SearchQuery, { end = "size_limit", references: urls = [] }: Page): Sent {
    const { profile, schema } = this.deps;
    const referred = urls.map((url) => dnOrNone(dnOfUrl(url) ?? "", schema));
    const references = referred.filter((dn) => dn === undefined || profile.otherContextOf(dn.key)?.key !== dn.key);
    const isFollowed =
      profile.isFollowed(base.key) &&
      profile.contextsBelowBase.every(
        ({ key }) => !isInScope(key, base.key, scope) || referred.some((dn) => dn && isAtOrBelow(key, dn.key)),
      );
    return { end: end === "references" && references.length === 0 ? "complete" : end, references, isFollowed };
  }
}
