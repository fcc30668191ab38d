import { createHash, timingSafeEqual } from "node:crypto";
import type { TokenFiles } from "../config/access.js";
import { ReloadingValue } from "../config/reloading-value.js";
import { readTokens } from "../runtime/files/secret-file.js";
import type { Core } from "./core.js";

/** Each file holds the tokens of one role. */
export type Role = "read" | "data" | "admin";

/** The tokens in the files, which may be replaced while the sidecar runs. */
export class TokenStore {
  /** Grows whenever the tokens change. */
  version = 0;
  onChange: () => void = () => {};
  /** Digests, so that a comparison takes the same time whatever a token's length. */
  private readonly digests = new Map<Role, ReloadingValue<Buffer[]>>();

  constructor({ readTokenFile, tokenFile, adminTokenFile }: TokenFiles, deps: Pick<Core, "clock" | "log">) {
    for (const [role, key, path] of [
      ["read", "auth.read_token_file", readTokenFile],
      ["data", "auth.token_file", tokenFile],
      ["admin", "auth.admin_token_file", adminTokenFile],
    ] as const) {
      if (path === undefined) continue;
      const digests = new ReloadingValue(key, [path], () => readTokens(path).map(digestOf), deps);
      digests.onChange = (): void => {
        this.version++;
        this.onChange();
      };
      this.digests.set(role, digests);
    }
  }

  hasFileFor(role: Role): boolean {
    return this.digests.has(role);
  }

  /** The roles whose files hold the token now. */
  rolesOf(token: string): Role[] {
    const digest = digestOf(token);
    const roles: Role[] = [];
    for (const [role, { value }] of this.digests)
      if (value.filter((known) => timingSafeEqual(known, digest)).length > 0) roles.push(role);
    return roles;
  }
}

function digestOf(token: string): Buffer {
  return createHash("sha256").update(token).digest();
}
