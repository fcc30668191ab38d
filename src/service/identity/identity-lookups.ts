import type { Dn } from "../../cache/record.js";
import { dnOrNone } from "../../cache/record.js";
import type { Scope } from "../../cache/search.js";
import { isAtOrBelow } from "../../ldap/dn/dn.js";
import { parseDn } from "../../ldap/dn/dn-parser.js";
import type { Entry } from "../../ldap/entry.js";
import type { FilterNode } from "../../ldap/filter/filter-parser.js";
import { valuesOf } from "../../ldap/protocol/responses.js";
import type { Schema } from "../../ldap/schema/schema.js";
import type { Eventually } from "../../runtime/async/eventually.js";
import { Refusal } from "../../runtime/refusal.js";
import type { Lookup, LookupContext, Lookups } from "../../sources/directory/results/lookups.js";
import type { ResultHandle } from "../../sources/directory/results/result-store.js";
import type { Account } from "./account.js";
import { ACCOUNT_ATTRIBUTES, accountOf } from "./account.js";

/** An entry that lists a member, and so may be a group. All who are in it share one, with the handles of its lookups. */
export interface GroupRef {
  readonly dn: Dn;
  readonly group: ResultHandle;
  readonly parents: ResultHandle;
}

export interface Group {
  readonly dn: Dn;
  readonly name: string;
}

/** What the searches depend on, which is known only once the directory has been asked about itself. */
export interface IdentityRules {
  readonly users: { readonly base: Dn; readonly filter: FilterNode; readonly nameAttributes: readonly string[] };
  readonly groups: { readonly base: Dn; readonly filter: FilterNode; readonly nameAttribute: string };
  readonly isActiveDirectory: boolean;
  /** The directory's rule for memberUid ignores case, so the search must name another. */
  readonly ignoresMemberUidCase: boolean;
  readonly identityOf: (dn: string) => string;
}

export const MAX_GROUPS = 20_000;
const MAX_SHARED_REFS = 20_000;
const NO_IDENTIFIERS: readonly string[] = [];

/** The searches from which users and their groups are put together. Each is small, and shared by all who need it. */
export class IdentityLookups {
  /** By DN. Sharing only saves memory and time, so they can be forgotten at any moment. */
  private readonly refs = new Map<string, GroupRef>();

  constructor(
    private readonly lookups: Lookups,
    readonly rules: IdentityRules,
    private readonly schema: Schema,
  ) {}

  /** At most two, which is enough to show that the name is ambiguous. */
  usersNamed(name: string, context: LookupContext): Eventually<readonly Account[]> {
    const { base, filter, nameAttributes } = this.rules.users;
    const describe = (): Lookup<Account[]> => {
      const hasName = anyOf(nameAttributes.map((attribute) => equal(attribute, name)));
      return this.accountLookup(base, "subtree", allOf([filter, hasName]));
    };
    return this.lookups.find({ id: `name ${name}` }, describe, context);
  }

  usersAt(dn: Dn, context: LookupContext): Eventually<readonly Account[]> {
    const { base, filter } = this.rules.users;
    if (!isAtOrBelow(dn.key, base.key)) return [];
    const describe = (): Lookup<Account[]> => this.accountLookup(dn, "base", filter);
    return this.lookups.find({ id: `user ${this.rules.identityOf(dn.text)}` }, describe, context);
  }

  /** Every way in which a group can hold the user directly. */
  groupsHolding(account: Account, context: LookupContext): Eventually<readonly GroupRef[]>[] {
    const { dn, uids, gidNumber, uniqueIdentifiers, primaryGroupSid, handles } = account;
    const found: Eventually<readonly GroupRef[]>[] = [];
    const withValue = (attribute: string, text: string): void => {
      const handle = handles[found.length] ?? { id: `${attribute} ${text}` };
      handles[found.length] = handle;
      found.push(this.withValue(handle, attribute, text, context));
    };
    handles[0] ??= { id: `parents ${dn.text}\n${uniqueIdentifiers}` };
    found.push(this.listing(handles[0], dn, uniqueIdentifiers, context));
    for (const uid of uids) withValue("memberUid", uid);
    if (gidNumber !== undefined) withValue("gidNumber", gidNumber);
    if (primaryGroupSid !== undefined) withValue("objectSid", primaryGroupSid);
    return found;
  }

  parentsOf({ dn, parents }: GroupRef, context: LookupContext): Eventually<readonly GroupRef[]> {
    return this.listing(parents, dn, NO_IDENTIFIERS, context);
  }

  /** Undefined if the entry does not count as a group. `isExact`: the directory has spelled the DN. */
  groupAt({ dn, group }: GroupRef, isExact: boolean, context: LookupContext): Eventually<Group | undefined> {
    const describe = (): Lookup<Group | undefined> => {
      const { filter, nameAttribute } = this.rules.groups;
      return {
        ...{ base: dn, isBaseExact: isExact, scope: "base", filter, attributes: [nameAttribute], sizeLimit: 1 },
        summarize: ([entry] = []) => entry && { dn: this.dnOf(entry), name: this.nameOf(entry) },
      };
    };
    return this.lookups.find(group, describe, context);
  }

  /** Without `groups.filter`, so that a group which comes to match it needs no new list for each of its members. */
  private listing(
    handle: ResultHandle,
    member: Dn,
    uniqueIdentifiers: readonly string[],
    context: LookupContext,
  ): Eventually<readonly GroupRef[]> {
    const describe = (): Lookup<GroupRef[]> => {
      const names = [member.text, ...uniqueIdentifiers.map((uid) => `${member.text}#${uid}`)];
      const unique = anyOf(names.map((name) => equal("uniqueMember", name)));
      // Active Directory has no index of uniqueMember.
      const indexed = this.rules.isActiveDirectory
        ? allOf([equal("objectClass", "groupOfUniqueNames"), unique])
        : unique;
      return { ...this.groupsLookup(anyOf([equal("member", member.text), indexed])), member };
    };
    return this.lookups.find(handle, describe, context);
  }

  private withValue(
    handle: ResultHandle,
    attribute: string,
    text: string,
    context: LookupContext,
  ): Eventually<readonly GroupRef[]> {
    const describe = (): Lookup<GroupRef[]> => {
      const value = Buffer.from(text, attribute === "objectSid" ? "latin1" : "utf8");
      const parts: FilterNode[] = [this.rules.groups.filter, { kind: "equal", attribute, value }];
      if (attribute === "memberUid" && this.rules.ignoresMemberUidCase)
        parts.push({ kind: "extensible", attribute, rule: "caseExactIA5Match", dnAttributes: false, value });
      return this.groupsLookup(allOf(parts));
    };
    return this.lookups.find(handle, describe, context);
  }

  private accountLookup(base: Dn, scope: Scope, filter: FilterNode): Lookup<Account[]> {
    return {
      ...{ base, scope, filter, attributes: ACCOUNT_ATTRIBUTES, sizeLimit: 2, expectsMatch: true },
      summarize: (entries) => {
        if (entries === undefined && scope !== "base") throw missingBase("users");
        return entries?.map((entry) => accountOf(entry, this.dnOf(entry))) ?? [];
      },
    };
  }

  private groupsLookup(filter: FilterNode): Lookup<GroupRef[]> {
    return {
      ...{ base: this.rules.groups.base, scope: "subtree", filter, attributes: ["1.1"], sizeLimit: MAX_GROUPS + 1 },
      summarize: (entries) => {
        if (entries === undefined) throw missingBase("groups");
        if (entries.length > MAX_GROUPS) throw tooManyGroups();
        return entries.map((entry) => this.sharedRefTo(entry));
      },
    };
  }

  private sharedRefTo(entry: Entry): GroupRef {
    if (this.refs.size >= MAX_SHARED_REFS) this.refs.clear();
    const ref = this.refs.get(entry.dn) ?? groupRefTo(this.dnOf(entry));
    this.refs.set(entry.dn, ref);
    return ref;
  }

  private dnOf(entry: Entry): Dn {
    const dn = dnOrNone(entry.dn, this.schema);
    if (dn === undefined) throw new Refusal("unavailable", "a user or a group has a DN that ditcache cannot read");
    return dn;
  }

  /** Of several values, the one in the RDN, or else the least. */
  private nameOf(entry: Entry): string {
    const { schema } = this;
    const { name: type } = schema.describe(this.rules.groups.nameAttribute).type;
    const names = valuesOf(entry, type, schema).sort();
    const inRdn = (parseDn(entry.dn)[0] ?? [])
      .filter((ava) => schema.describe(ava.type).type.name === type)
      .map(({ value }) => schema.equalityForm(type, value));
    return names.find((name) => inRdn.includes(schema.equalityForm(type, name))) ?? names[0] ?? "";
  }
}

export function groupRefTo(dn: Dn): GroupRef {
  return { dn, group: { id: `group ${dn.text}` }, parents: { id: `parents ${dn.text}\n` } };
}

export function tooManyGroups(): Refusal {
  return new Refusal("exhausted", `the user is in more than the limit of ${MAX_GROUPS} groups`);
}

function missingBase(section: string): Refusal {
  return new Refusal("failed_precondition", `the base of ${section} does not exist, or the account may not see it`);
}

function equal(attribute: string, value: string): FilterNode {
  return { kind: "equal", attribute, value: Buffer.from(value) };
}

function anyOf(filters: FilterNode[]): FilterNode {
  return filters.length === 1 && filters[0] !== undefined ? filters[0] : { kind: "or", filters };
}

function allOf(filters: FilterNode[]): FilterNode {
  return { kind: "and", filters };
}
