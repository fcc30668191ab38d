import { ServerInterceptingCall, type ServerInterceptor } from "@grpc/grpc-js";
import type { Logger } from "pino";
import type { Permission, TokenAuth } from "../../service/token-auth.js";
import { statusOf } from "./status.js";

/** Checks each call's bearer token before any of its messages is read. */
export function authInterceptor(auth: TokenAuth, log: Logger): ServerInterceptor {
  return ({ path }, call): ServerInterceptingCall =>
    new ServerInterceptingCall(call, {
      start: (proceed) =>
        proceed({
          onReceiveMetadata: (metadata, pass) => {
            const permission = permissionFor(path);
            const [, token] = /^bearer +(\S+)$/i.exec(String(metadata.get("authorization")[0])) ?? [];
            const refusal = permission && auth.check(permission, token);
            if (refusal === undefined) pass(metadata);
            else call.sendStatus(statusOf(refusal, log));
          },
        }),
    });
}

/** Undefined for health checks, which need no token. */
function permissionFor(path: string): Permission | undefined {
  if (path.startsWith("/grpc.health.v1.Health/")) return undefined;
  if (path.startsWith("/grpc.reflection.")) return "metadata";
  return path.startsWith("/ditcache.v1.CacheAdmin/") ? "admin" : "data";
}
