import { createHash } from "node:crypto";
import type { EntryRef } from "../../gen/ditcache/v1/entry.js";
import type { DnKey } from "../../ldap/dn/dn.js";

// The names are part of the stored format: see docs/reference/shared-format.md.

export const FORMAT = 1;

/** The Redis keys of one namespace. DNs and IDs are hashed, so that no client chooses a key's text or its shard. */
export class Keys {
  /** The state, the marks and the stream of changes, which a hash tag keeps on one shard. */
  readonly log: readonly [string, string, string];
  private readonly prefix: string;

  constructor(namespace: string) {
    const tagged = `ditcache:v${FORMAT}:{${namespace}}`;
    this.log = [`${tagged}:state`, `${tagged}:marks`, `${tagged}:changes`];
    this.prefix = `ditcache:v${FORMAT}:${namespace}`;
  }

  get state(): string {
    return this.log[0];
  }

  get changes(): string {
    return this.log[2];
  }

  /** All of a server's databases share its channels, so the name tells them apart. */
  channelIn(database: number): string {
    return `${this.changes}:${database}`;
  }

  ofDn(key: DnKey): string {
    return `${this.prefix}:dn:${digestOf(key)}`;
  }

  /** The value under this key is the name of the entry's `ofDn` key. */
  ofId({ backendId, entryId }: EntryRef): string {
    return `${this.prefix}:id:${digestOf(`${entryId}:${backendId}`)}`;
  }
}

/**
 * The name under which a subject's last change is recorded. It can be short, since a collision only causes a needless
 * invalidation.
 */
export function markOf(subject: string): string {
  return digestOf(subject).slice(0, 12);
}

function digestOf(text: string): string {
  return createHash("sha256").update(text).digest("base64url");
}
