import type { Dn } from "../../cache/record.js";
import type { DnKey } from "../../ldap/dn/dn.js";
import { isAtOrBelow } from "../../ldap/dn/dn.js";
import type { DirectorySchema } from "../../ldap/schema/directory-schema.js";
import type { Eventually } from "../../runtime/async/eventually.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { waitFor } from "../../runtime/async/slice-scheduler.js";
import { Refusal } from "../../runtime/refusal.js";
import type { LoginRefusal } from "../../sources/directory/logins/bind-outcome.js";
import type { PasswordChecker } from "../../sources/directory/logins/password-checker.js";
import type { LookupContext } from "../../sources/directory/results/lookups.js";
import type { Validator } from "../../sources/directory/search/matches.js";
import { MessageWriter } from "../../wire/message-writer.js";
import type { Caller } from "../caller.js";
import type { Core } from "../core.js";
import { EncodedAnswers } from "../encoded-answers.js";
import type { Reads, TrackedLookup } from "../entries/reads.js";
import { type Tracking, trackingKeys, trackingOf } from "../tracking/tracking.js";
import type { Account } from "./account.js";
import type { Membership } from "./group-walk.js";
import { walkGroups } from "./group-walk.js";
import { HeldLookups } from "./held-lookups.js";
import { groupRefTo, IdentityLookups } from "./identity-lookups.js";
import { identityRulesOf } from "./identity-rules.js";

/** What to say about a user. */
export interface UserOptions {
  /** As in a get. */
  readonly attributes: readonly string[];
  /** If there are any, only these groups are returned. */
  readonly amongGroups: readonly Dn[];
  /** The caller would like to keep the answer. */
  readonly isTracked?: boolean;
}

export interface User {
  readonly encodedEntry: Uint8Array;
  readonly groups: readonly Membership[];
  readonly disabled: boolean;
  readonly isMember: boolean;
}

export interface UserAnswer {
  readonly user: User | undefined;
  readonly stale: boolean;
  /** It is the directory's answer. */
  readonly complete: boolean;
  /** Only for an answer that came from kept results alone, and has none of the entry's attributes. */
  readonly validator: Validator | undefined;
  readonly tracking: Tracking | undefined;
}

interface Context extends LookupContext {
  /** Of the user's entry, if its attributes were read. */
  entryTracking?: Tracking | undefined;
}

/** The password was not accepted. */
export class LoginRefused extends Refusal {
  constructor(readonly reason: LoginRefusal) {
    super("unauthenticated", MESSAGES[reason]);
  }
}

const MESSAGES: Record<LoginRefusal, string> = {
  invalid_credentials: "the name or the password is wrong",
  account_disabled: "the account is disabled",
  account_locked: "the account is locked",
  password_expired: "the password must be changed first",
};

/** Says who a user is, which groups they are in, and whether a password is theirs. */
export class Identity {
  readonly logins: Record<LoginRefusal | "ok" | "error", number> = {
    ...{ ok: 0, invalid_credentials: 0, account_disabled: 0, account_locked: 0, password_expired: 0, error: 0 },
  };
  /** Undefined without a directory. */
  readonly answers: EncodedAnswers | undefined;
  private current: { readonly schema: DirectorySchema | undefined; readonly lookups: IdentityLookups } | undefined;

  constructor(
    private readonly core: Pick<
      Core,
      "cache" | "upstream" | "identity" | "schema" | "clock" | "scheduler" | "memoryLimitBytes"
    >,
    private readonly reads: Reads,
  ) {
    this.answers = core.upstream && new EncodedAnswers(core.upstream, core.memoryLimitBytes);
  }

  /** `who` is a name or a DN. The answer is synchronous if nothing has to be asked. */
  getUser(who: string | Dn, options: UserOptions): Eventually<UserAnswer> {
    return this.core.scheduler.run(this.findUser(who, options));
  }

  async authenticate(name: string, password: string, options: UserOptions, { signal }: Caller): Promise<User> {
    const { upstream, scheduler } = this.core;
    if (upstream === undefined)
      throw new Refusal("failed_precondition", "there is no upstream directory that could check a password");
    try {
      const user = await scheduler.run(this.logIn(upstream.passwords, name, password, options, signal));
      this.logins.ok++;
      return user;
    } catch (error) {
      this.logins[error instanceof LoginRefused ? error.reason : "error"]++;
      throw error;
    }
  }

  private *findUser(who: string | Dn, options: UserOptions): Steps<UserAnswer> {
    const { upstream } = this.core;
    const mayBeKept = upstream !== undefined && (options.isTracked || wantsOnlyDn(options.attributes));
    const used = mayBeKept ? { results: [], youngUntil: Infinity, feed: upstream.freshness.feed } : undefined;
    const context: Context = { mustBeCurrent: false, isStale: false, now: undefined, used };
    const lookups = this.readyLookups() ?? (yield* this.lookups());
    const accounts = accountsOf(who, lookups, context);
    const [account, other] = accounts instanceof Promise ? yield* waitFor(accounts) : accounts;
    if (other !== undefined) throw new Refusal("failed_precondition", "name: more than one user has it");
    const user = account && (yield* this.describe(account, options, lookups, context));
    // An account can expire with no change in the directory.
    if (used !== undefined && user?.disabled === false)
      used.youngUntil = Math.min(used.youngUntil, (account as Account).disabledFrom);
    return {
      ...{ user, stale: context.isStale, complete: upstream !== undefined },
      validator: this.validatorOf(context, lookups),
      tracking: options.isTracked ? this.trackingOf(context) : undefined,
    };
  }

  private validatorOf({ used, entryTracking }: Context, lookups: IdentityLookups): Validator | undefined {
    const ofResults = used && entryTracking === undefined ? this.core.upstream?.lookups.validatorOf(used) : undefined;
    return (
      ofResults && {
        ...ofResults,
        isUnchanged: (): boolean => this.readyLookups() === lookups && ofResults.isUnchanged(),
      }
    );
  }

  private trackingOf({ used, entryTracking }: Context): Tracking | undefined {
    if (used === undefined) return undefined;
    const keys = [...used.results.map(({ id }) => trackingKeys.result(id)), ...(entryTracking?.keys ?? [])];
    return trackingOf(keys, Math.min(used.youngUntil - this.core.clock.now(), entryTracking?.ttlMs ?? Infinity));
  }

  private *logIn(
    passwords: PasswordChecker,
    name: string,
    password: string,
    options: UserOptions,
    signal: AbortSignal,
  ): Steps<User> {
    // 389 and Samba read a password only up to its first NUL, and so would accept a wrong one.
    if (password === "" || password.includes("\0")) throw new LoginRefused("invalid_credentials");
    const context = { mustBeCurrent: true, isStale: false };
    const [account, other] = yield* waitFor(accountsOf(name, yield* this.lookups(), context));
    if (account === undefined || other !== undefined) {
      yield* waitFor(passwords.checkNobody(signal));
      throw new LoginRefused("invalid_credentials");
    }
    const outcome = yield* waitFor(passwords.check(account.dn.text, password, signal));
    // A server reports a permanent lock as it does a lockout.
    if ((outcome === "ok" || outcome === "account_locked") && this.isDisabled(account))
      throw new LoginRefused("account_disabled");
    if (outcome !== "ok") throw new LoginRefused(outcome);
    const user = yield* this.describe(account, options, yield* this.lookups(), context);
    if (user === undefined) throw new LoginRefused("invalid_credentials");
    if (user.disabled) throw new LoginRefused("account_disabled");
    return user;
  }

  /** Undefined if the entry has gone since the account was looked up. */
  private *describe(
    account: Account,
    { attributes, amongGroups }: UserOptions,
    lookups: IdentityLookups,
    context: LookupContext,
  ): Steps<User | undefined> {
    const disabled = this.isDisabled(account);
    const all = disabled ? [] : yield* walkGroups(account, lookups, context);
    const groups = amongGroups.length === 0 ? all : yield* among(all, amongGroups, lookups, context);
    const encodedEntry = wantsOnlyDn(attributes)
      ? bareEntry(account.dn)
      : yield* this.entryOf(account, attributes, context);
    return encodedEntry && { encodedEntry, groups, disabled, isMember: amongGroups.length > 0 && groups.length > 0 };
  }

  private *entryOf({ dn }: Account, attributes: readonly string[], context: Context): Steps<Uint8Array | undefined> {
    const { upstream } = this.core;
    if (context.mustBeCurrent && upstream?.freshness.isFeedDown) yield* waitFor(upstream.reader.fetch(dn));
    const request = { name: dn, attributes, cacheOnly: false };
    const found: TrackedLookup = yield* waitFor(
      context.used ? this.reads.getTracked(request) : this.reads.get(request),
    );
    context.entryTracking = found.tracking;
    if (found.tracking === undefined) context.used = undefined;
    context.isStale ||= found.stale === true;
    // A hit is a view of the cache's own memory.
    return "encoded" in found ? Buffer.from(found.encoded) : undefined;
  }

  private isDisabled({ disabledFrom }: Account): boolean {
    return disabledFrom !== Infinity && this.core.clock.now() >= disabledFrom;
  }

  /** Waits until the directory's kind is known, and until the changes heard of so far have dropped what they must. */
  private *lookups(): Steps<IdentityLookups> {
    const { upstream } = this.core;
    if (upstream?.profile.isKnown === false) yield* waitFor(upstream.profile.readOrFail());
    yield* waitFor(upstream?.results.settled());
    return this.currentLookups();
  }

  /** Undefined if `lookups` has something to wait for. */
  private readyLookups(): IdentityLookups | undefined {
    const { upstream } = this.core;
    const mustWait = upstream?.profile.isKnown === false || upstream?.results.settled() instanceof Promise;
    return mustWait ? undefined : this.currentLookups();
  }

  private currentLookups(): IdentityLookups {
    const { upstream, identity, schema: configured } = this.core;
    const schema = upstream?.profile.schema;
    if (this.current === undefined || this.current.schema !== schema) {
      const source = upstream?.lookups ?? new HeldLookups(this.core);
      const rules = identityRulesOf(identity, upstream, configured);
      this.current = { schema, lookups: new IdentityLookups(source, rules, configured) };
    }
    return this.current.lookups;
  }
}

function wantsOnlyDn(attributes: readonly string[]): boolean {
  return attributes.length === 1 && attributes[0] === "1.1";
}

function bareEntry({ text }: Dn): Uint8Array {
  return new MessageWriter(text.length + 16).string(1, text).finish();
}

function accountsOf(
  who: string | Dn,
  lookups: IdentityLookups,
  context: LookupContext,
): Eventually<readonly Account[]> {
  if (typeof who !== "string") return lookups.usersAt(who, context);
  return who === "" ? [] : lookups.usersNamed(who, context);
}

/** The memberships of the wanted groups. Where servers differ on whether two spellings are one DN, it asks. */
function* among(
  memberships: readonly Membership[],
  wanted: readonly Dn[],
  lookups: IdentityLookups,
  context: LookupContext,
): Steps<Membership[]> {
  const { identityOf, groups } = lookups.rules;
  // Most checks name one group, for which a scan is cheaper than an index.
  const byKey = wanted.length > 1 ? indexByKey(memberships) : undefined;
  const found: Membership[] = [];
  for (const dn of wanted) {
    const candidates = byKey ? (byKey.get(dn.key) ?? []) : memberships.filter((each) => each.dn.key === dn.key);
    let match = candidates.find((each) => each.dn.text === dn.text || identityOf(each.dn.text) === identityOf(dn.text));
    if (match === undefined && candidates.length > 0 && isAtOrBelow(dn.key, groups.base.key)) {
      const group = yield* waitFor(lookups.groupAt(groupRefTo(dn), false, context));
      match = candidates.find((each) => each.dn.text === group?.dn.text);
    }
    if (match !== undefined) found.push(match);
  }
  return found.length > 1 ? [...new Set(found)] : found;
}

function indexByKey(memberships: readonly Membership[]): Map<DnKey, Membership[]> {
  const byKey = new Map<DnKey, Membership[]>();
  for (const membership of memberships)
    if (byKey.get(membership.dn.key)?.push(membership) === undefined) byKey.set(membership.dn.key, [membership]);
  return byKey;
}
