import type { Dn } from "../../../cache/record.js";
import { dnOrNone } from "../../../cache/record.js";
import { isInScope } from "../../../cache/search.js";
import type { Entry } from "../../../ldap/entry.js";
import type { FilterNode } from "../../../ldap/filter/filter-parser.js";
import { BerReader } from "../../../ldap/protocol/ber.js";
import { decodeFilter } from "../../../ldap/protocol/filter-decoder.js";
import type { AttributeType, Schema } from "../../../ldap/schema/schema.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { waitFor } from "../../../runtime/async/slice-scheduler.js";
import { forEachEntry } from "../client/for-each-entry.js";
import type { LdapClient } from "../client/ldap-client.js";
import type { DirectoryProfile } from "../profile.js";
import { MEMBER_LIST_TYPES } from "./dependencies.js";
import type { ResultStore } from "./result-store.js";
import type { Tag } from "./tags.js";
import { scopesOf, tags } from "./tags.js";

export interface InspectorDeps {
  readonly store: ResultStore;
  readonly client: Pick<LdapClient, "read" | "search">;
  readonly profile: Pick<DirectoryProfile, "schema">;
  readonly schema: Schema;
}

/**
 * What the report of a change has said about the entry's members.
 *
 * - "all": it listed them.
 * - "changes": it named those who joined or left, if any did.
 * - "nothing": it showed none, but the account may be allowed to search for members that it cannot read.
 */
export type MembersShown = "all" | "changes" | "nothing";

/** Further results that a changed entry may match are dropped without a closer look. */
const MAX_JUDGED = 500;

/** Reads the new version of a changed entry, and drops the kept results that it could match. */
export class ChangeInspector {
  constructor(private readonly deps: InspectorDeps) {}

  *inspect(changed: Dn, shown: MembersShown): Steps<void> {
    const { store, client, schema } = this.deps;
    const watched = [...store.watchedTypes];
    // A group's members can be far too many to read.
    const readable = watched.filter((type) => !MEMBER_LIST_TYPES.includes(type));
    const entry = yield* waitFor(client.read(changed.text, readable.length > 0 ? readable : ["1.1"]));
    if (entry === undefined) return;
    // A client may have named the entry in a spelling with another key.
    const dn = dnOrNone(entry.dn, schema) ?? changed;
    if (dn.key !== changed.key)
      for (const tag of [tags.entry(dn.key), tags.copyOf(dn.key), tags.lossesOf(dn.key)]) store.drop(tag);

    const { terms, types } = yield* this.termsOf(entry);
    yield* this.dropMatching([...scopesOf(dn.key), ...terms], dn, entry);
    const unseen = watched.filter((type) => (MEMBER_LIST_TYPES.includes(type) ? shown !== "all" : !types.has(type)));
    if (unseen.length === 0 || !(yield* this.hasAny(dn, unseen))) return;
    for (const type of unseen) {
      if (unseen.length > 1 && !(yield* this.hasAny(dn, [type]))) continue;
      store.drop(tags.type(type));
      if (MEMBER_LIST_TYPES.includes(type) && shown === "nothing") store.drop(tags.allGroupLists);
    }
  }

  /** `types` are those of which it has a value. */
  private *termsOf({ attributes }: Entry): Steps<{ terms: Tag[]; types: Set<string> }> {
    const { store, profile } = this.deps;
    const { loose } = profile.schema;
    const terms: Tag[] = [];
    const types = new Set<string>();
    for (const { name, values, binaryValues } of attributes) {
      for (let type: AttributeType | undefined = loose.describe(name).type; type; type = type.supertype) {
        // A search on a supertype may also match through a subtype that cannot be read.
        if (loose.withSubtypes(type.name).length === 1) types.add(type.name);
        if (!store.watchedTypes.has(type.name)) continue;
        for (const value of values.length > 0 ? values : binaryValues) {
          const forms = loose.storedForms(type.name, value);
          if (forms.length === 0) store.drop(tags.type(type.name));
          for (const form of forms) terms.push(tags.term(type.name, form));
          yield;
        }
      }
    }
    return { terms, types };
  }

  private *dropMatching(candidateTags: readonly Tag[], { key }: Dn, entry: Entry): Steps<void> {
    const { store } = this.deps;
    let judgedCount = 0;
    for (const tag of candidateTags) {
      for (const result of [...store.touch(tag)]) {
        if (!isInScope(key, result.base, result.scope)) continue;
        if (++judgedCount > MAX_JUDGED || (yield* this.mayMatch(result.filter, entry))) store.delete(result);
        yield;
      }
      yield;
    }
  }

  private *mayMatch(encodedFilter: string | undefined, entry: Entry): Steps<boolean> {
    if (encodedFilter === undefined) return true;
    const node = yield* decodeFilter(new BerReader(Buffer.from(encodedFilter, "latin1")));
    const filter = yield* this.deps.profile.schema.compile(node);
    return filter === undefined || (yield* filter.match(entry)) !== false;
  }

  /** Asks the directory, which may let the account search values that it cannot read. */
  private *hasAny({ text }: Dn, types: readonly string[]): Steps<boolean> {
    const filter: FilterNode = { kind: "or", filters: types.map((attribute) => ({ kind: "present", attribute })) };
    const pages = this.deps.client.search({ base: text, scope: "base", filter, attributes: ["1.1"], sizeLimit: 0 });
    let isFound = false;
    yield* forEachEntry(pages, () => {
      isFound = true;
      return true;
    });
    return isFound;
  }
}
