import { createHash, timingSafeEqual } from "node:crypto";
import { type Metadata, ServerInterceptingCall, type ServerInterceptor, status } from "@grpc/grpc-js";
import type { TokenFiles } from "../../config/access-shape.js";
import { Rotating } from "../../config/rotating.js";
import { readTokens } from "../../runtime/files/secret-file.js";
import type { Core } from "./core.js";
import type { Status } from "./status.js";

/** Digests, so that a comparison takes the same time whatever a token's length. */
type Tokens = Rotating<Buffer[]>;

/** Checks each call's bearer token before any of its messages is read. */
export class TokenAuth {
  private readonly data: Tokens | undefined;
  private readonly admin: Tokens | undefined;

  constructor({ tokenFile, adminTokenFile }: TokenFiles, deps: Pick<Core, "clock" | "log">) {
    const open = (key: string, path: string | undefined): Tokens | undefined =>
      path === undefined ? undefined : new Rotating(key, [path], () => readTokens(path).map(digestOf), deps);
    this.data = open("auth.token_file", tokenFile);
    this.admin = open("auth.admin_token_file", adminTokenFile);
  }

  readonly interceptor: ServerInterceptor = ({ path }, call): ServerInterceptingCall =>
    new ServerInterceptingCall(call, {
      start: (proceed) =>
        proceed({
          onReceiveMetadata: (metadata, pass) => {
            const refusal = this.judge(path, metadata);
            if (refusal === undefined) pass(metadata);
            else call.sendStatus(refusal);
          },
        }),
    });

  private judge(path: string, metadata: Metadata): Status | undefined {
    const isAdmin = path.startsWith("/ditcache.v1.CacheAdmin/") && this.admin !== undefined;
    const needed = isAdmin ? this.admin : this.data;
    if (needed === undefined || path.startsWith("/grpc.health.v1.Health/")) return undefined;

    const [, token] = /^bearer +(\S+)$/i.exec(String(metadata.get("authorization")[0])) ?? [];
    if (token === undefined) return { code: status.UNAUTHENTICATED, details: 'send "authorization: Bearer TOKEN"' };
    const digest = digestOf(token);
    if (holds(needed, digest)) return undefined;
    if (!holds(isAdmin ? this.data : this.admin, digest))
      return { code: status.UNAUTHENTICATED, details: "the token is not valid" };
    if (path.startsWith("/grpc.reflection.")) return undefined;
    return { code: status.PERMISSION_DENIED, details: `this call needs the ${isAdmin ? "admin" : "data"} token` };
  }
}

function holds(tokens: Tokens | undefined, digest: Buffer): boolean {
  return (tokens?.value ?? []).filter((known) => timingSafeEqual(known, digest)).length > 0;
}

function digestOf(token: string): Buffer {
  return createHash("sha256").update(token).digest();
}
