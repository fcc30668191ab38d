import { createHash } from "node:crypto";
import type { Logger } from "pino";
import type { Dn } from "../../cache/record.js";
import { type DnKey, isAtOrBelow, keyOrNone } from "../../ldap/dn/dn.js";
import type { Entry } from "../../ldap/entry.js";
import { valuesOf } from "../../ldap/protocol/responses.js";
import { nameOfResult } from "../../ldap/protocol/results.js";
import { DirectorySchema, SUBSCHEMA_ATTRIBUTES } from "../../ldap/schema/directory-schema.js";
import type { Schema } from "../../ldap/schema/schema.js";
import type { SliceScheduler } from "../../runtime/async/slice-scheduler.js";
import type { Clock } from "../../runtime/clock.js";
import type { Problem } from "../health.js";
import { requestAdvice } from "./client/advice.js";
import { isLastingRefusal, type ResultRefusal } from "./client/failures.js";
import type { LdapClient } from "./client/ldap-client.js";
import { type GrantFacts, readGrant, type ServerKind } from "./grants.js";
import { DIALECT_ATTRIBUTES, type DialectReading, dialectOf, readDialect } from "./read-dialect.js";
import type { UpstreamSettings } from "./settings.js";

export interface ProfileDeps {
  readonly client: Pick<LdapClient, "read" | "search" | "servers">;
  readonly settings: UpstreamSettings;
  readonly schema: Schema;
  readonly clock: Clock;
  readonly scheduler: SliceScheduler;
  readonly log: Logger;
}

export type DirectoryKind = "active_directory" | "other";

/** What the directory has said. As JSON it is part of the disk format: see docs/reference/disk-format.md. */
interface Reading extends DialectReading {
  readonly contexts: readonly string[];
  /** The attributes of the subschema entry. */
  readonly definitions: readonly { readonly name: string; readonly values: string[] }[];
}

/** The least time between two readings, whatever asks for them. */
const PAUSE_MS = 2000;

/** What the directory says about itself: its schema, its naming contexts, and whether `base_dn` exists. */
export class DirectoryProfile {
  schema: DirectorySchema;
  /** The tops of the server's separate trees. */
  namingContexts: readonly Dn[] = [];
  /** For `restore` after a restart. Only with `stale_if_error`. */
  saved: string | undefined;
  /** False until the directory has answered once, or an earlier answer is restored. */
  isKnown = false;
  isBaseMissing = false;
  /** Runs when the schema or the naming contexts have changed, and after the first reading. */
  onChange: () => void = () => {};
  contextsBelowBase: readonly Dn[] = [];
  /** Only for advice, so a server of no known kind counts as the commonest. */
  private server: ServerKind = "openldap";
  private digest = "";
  private moveCount = 0;
  private dueAt = 0;
  private pausedUntil = 0;
  private reading: Promise<void> | undefined;
  private failure: unknown;
  /** Set if the server refuses to read the base, and no access rule would change that. */
  private baseRefusal: ResultRefusal | undefined;

  constructor(private readonly deps: ProfileDeps) {
    this.schema = DirectorySchema.undeclared(deps.schema);
  }

  /** "other" also until the directory has answered. Samba's domain controller counts as Active Directory. */
  get kind(): DirectoryKind {
    return this.schema.isActiveDirectory ? "active_directory" : "other";
  }

  get grantFacts(): GrantFacts {
    const { client, settings } = this.deps;
    return { server: this.server, accountDn: client.servers.accountDn, base: settings.base.text };
  }

  get problem(): Problem | undefined {
    if (!this.isBaseMissing) return undefined;
    const contexts = this.namingContexts.map(({ text }) => text).join("; ");
    const { baseRefusal } = this;
    const cause = baseRefusal
      ? `base_dn cannot be read: ${baseRefusal.message}`
      : `base_dn does not exist, or the account may not see it: ${this.deps.settings.base.text}`;
    const remedy = baseRefusal ? requestAdvice(baseRefusal.result) : readGrant(this.grantFacts);
    return {
      cause,
      advice: `check upstream.base_dn${contexts && ` (the server holds ${contexts})`}; if it is right, ${remedy}`,
    };
  }

  /** Two DNs with the same identity name the same entry for certain. */
  readonly identityOf = (dn: string): string => this.schema.identityOf(dn) ?? dn;

  /** The naming context below `base_dn` that holds this DN, if one does. A change feed does not reach into it. */
  otherContextOf(key: DnKey): Dn | undefined {
    for (const context of this.contextsBelowBase) if (isAtOrBelow(key, context.key)) return context;
    return undefined;
  }

  /** Whether a change feed of `base_dn` reports changes to the entry with this key. */
  isFollowed(key: DnKey): boolean {
    return this.otherContextOf(key) === undefined;
  }

  /** Something suggests that the profile is out of date. */
  doubt(): void {
    this.dueAt = 0;
  }

  /** Resolves when the reading under way has ended, well or not. */
  async readIfDue(): Promise<void> {
    const { client, clock } = this.deps;
    const now = clock.now();
    const isDue = now >= this.dueAt || this.moveCount !== client.servers.moveCount;
    if (this.reading === undefined && now >= this.pausedUntil && (isDue || this.isBaseMissing)) {
      this.reading = (isDue ? this.readAll() : this.checkBase())
        // The client reports the failure, and the next call tries again.
        .catch((error: unknown) => {
          this.failure = error;
          this.doubt();
        })
        .finally(() => {
          this.pausedUntil = clock.now() + PAUSE_MS;
          this.reading = undefined;
        });
    }
    await this.reading;
  }

  /** Call it before asking for entries while `isKnown` is false, since only the schema tells which attributes are secrets. */
  async readOrFail(): Promise<void> {
    this.pausedUntil = 0;
    await this.readIfDue();
    if (!this.isKnown) throw this.failure;
  }

  /** Uses what `saved` gave in an earlier run, until the directory answers. */
  async restore(saved: string | undefined): Promise<void> {
    if (saved !== undefined) await this.use(JSON.parse(saved));
  }

  private async readAll(): Promise<void> {
    const { client, settings, schema, clock } = this.deps;
    this.dueAt = clock.now() + settings.maxAgeMs / 2;
    const rootDse = await this.readIfAllowed("", ["namingContexts", "subschemaSubentry", ...DIALECT_ATTRIBUTES]);
    this.moveCount = client.servers.moveCount;
    const [subschemaDn = "cn=Subschema"] = valuesOf(rootDse, "subschemasubentry", schema);
    const subschema = await this.readIfAllowed(subschemaDn, SUBSCHEMA_ATTRIBUTES);
    await this.use({
      contexts: valuesOf(rootDse, "namingcontexts", schema),
      definitions: subschema?.attributes.map(({ name, values }) => ({ name, values })) ?? [],
      ...(await readDialect(client, rootDse)),
    });
    await this.checkBase();
  }

  private async use(reading: Reading): Promise<void> {
    const { settings, schema, scheduler } = this.deps;
    const { contexts, definitions } = reading;
    const dialect = dialectOf(reading);
    const lines = definitions.flatMap(({ values }) => values);
    const objects = dialect.server === "active_directory" ? dialect.objects.lines : [];
    const digest = digestOf([dialect.server, ...contexts, ...lines, ...objects]);
    if (digest === this.digest) return;
    const subschema = { dn: "", attributes: definitions.map((attribute) => ({ ...attribute, binaryValues: [] })) };
    this.schema =
      lines.length === 0
        ? DirectorySchema.undeclared(schema, dialect)
        : await scheduler.run(DirectorySchema.read(subschema, schema, dialect));
    this.server = dialect.server === "unknown" ? "openldap" : dialect.server;
    this.saved = settings.staleIfErrorMs > 0 ? JSON.stringify(reading) : undefined;
    this.setContexts(contexts);
    this.digest = digest;
    this.isKnown = true;
    this.onChange();
  }

  private setContexts(dns: readonly string[]): void {
    const { settings, schema } = this.deps;
    this.namingContexts = dns.flatMap((text) => {
      const key = keyOrNone(text, schema);
      return key ? [{ text, key }] : [];
    });
    this.contextsBelowBase = this.namingContexts.filter(
      ({ key }) => key !== settings.base.key && isAtOrBelow(key, settings.base.key),
    );
  }

  private async checkBase(): Promise<void> {
    const wasMissing = this.isBaseMissing;
    let refusal: ResultRefusal | undefined;
    const base = await this.readIfAllowed(this.deps.settings.base.text, ["1.1"], (reason) => {
      if (nameOfResult(reason.result) !== "insufficientAccessRights") refusal = reason;
    });
    this.isBaseMissing = base === undefined;
    this.baseRefusal = refusal;
    const { problem } = this;
    if (problem !== undefined && !wasMissing) this.deps.log.error({ advice: problem.advice }, problem.cause);
  }

  /** Undefined also if the server refuses for good, as access rules may make it do. */
  private async readIfAllowed(
    dn: string,
    attributes: readonly string[],
    onRefusal?: (reason: ResultRefusal) => void,
  ): Promise<Entry | undefined> {
    try {
      return await this.deps.client.read(dn, attributes);
    } catch (error) {
      if (!isLastingRefusal(error)) throw error;
      onRefusal?.(error);
      return undefined;
    }
  }
}

/** Replicas may list the same definitions in different orders. */
function digestOf(lines: readonly string[]): string {
  return createHash("sha256").update(lines.toSorted().join("\n")).digest("base64");
}
