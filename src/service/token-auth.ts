import { createHash, timingSafeEqual } from "node:crypto";
import type { TokenFiles } from "../config/access-shape.js";
import { ReloadingValue } from "../config/reloading-value.js";
import { readTokens } from "../runtime/files/secret-file.js";
import { Refusal } from "../runtime/refusal.js";
import type { Core } from "./core.js";

/** What a call needs. A "metadata" call only describes the API, so any valid token will do. */
export type Permission = "metadata" | "data" | "admin";

/** Digests, so that a comparison takes the same time whatever a token's length. */
type Tokens = ReloadingValue<Buffer[]>;

/** Checks bearer tokens against the token files, which may be replaced while the sidecar runs. */
export class TokenAuth {
  private readonly data: Tokens | undefined;
  private readonly admin: Tokens | undefined;

  constructor({ tokenFile, adminTokenFile }: TokenFiles, deps: Pick<Core, "clock" | "log">) {
    const open = (key: string, path: string | undefined): Tokens | undefined =>
      path === undefined ? undefined : new ReloadingValue(key, [path], () => readTokens(path).map(digestOf), deps);
    this.data = open("auth.token_file", tokenFile);
    this.admin = open("auth.admin_token_file", adminTokenFile);
  }

  /** Undefined if the call may go on. */
  check(permission: Permission, token: string | undefined): Refusal | undefined {
    const isAdmin = permission === "admin" && this.admin !== undefined;
    const needed = isAdmin ? this.admin : this.data;
    if (needed === undefined) return undefined;
    if (token === undefined) return new Refusal("unauthenticated", 'send "authorization: Bearer TOKEN"');
    const digest = digestOf(token);
    if (holds(needed, digest)) return undefined;
    if (!holds(isAdmin ? this.data : this.admin, digest))
      return new Refusal("unauthenticated", "the token is not valid");
    if (permission === "metadata") return undefined;
    return new Refusal("denied", `this call needs the ${isAdmin ? "admin" : "data"} token`);
  }
}

function holds(tokens: Tokens | undefined, digest: Buffer): boolean {
  return (tokens?.value ?? []).filter((known) => timingSafeEqual(known, digest)).length > 0;
}

function digestOf(token: string): Buffer {
  return createHash("sha256").update(token).digest();
}
