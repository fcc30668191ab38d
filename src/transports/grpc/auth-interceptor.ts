import { type Metadata, ServerInterceptingCall, type ServerInterceptor } from "@grpc/grpc-js";
import type { Logger } from "pino";
import { Refusal } from "../../runtime/refusal.js";
import type { Grant } from "../../service/grant.js";
import { type Permission, permissionForRpc } from "../../service/permissions.js";
import type { TokenAuth } from "../../service/token-auth.js";
import { statusOf } from "./status.js";

const GRANT = "ditcache.grant";

/** Undefined if the sidecar has no token files. */
export function grantOf(metadata: Metadata): Grant | undefined {
  return metadata.getOpaque(GRANT) as Grant | undefined;
}

/** Checks each call's bearer token before any of its messages is read. */
export function authInterceptor(auth: TokenAuth, log: Logger): ServerInterceptor {
  return ({ path }, call): ServerInterceptingCall => {
    const permission = permissionFor(path);
    if (permission === undefined) return new ServerInterceptingCall(call);
    const refuse = (refusal: Refusal): void => call.sendStatus(statusOf(refusal, log));
    let grant: Grant | undefined;
    return new ServerInterceptingCall(call, {
      start: (proceed) =>
        proceed({
          onReceiveMetadata: (metadata, pass) => {
            const [, token] = /^bearer +(\S+)$/i.exec(String(metadata.get("authorization")[0])) ?? [];
            const verdict = auth.admit({ token, method: path.slice(1), peer: () => call.getPeer() }, permission);
            if (verdict instanceof Refusal) return refuse(verdict);
            grant = verdict;
            metadata.setOpaque(GRANT, grant);
            // Our own handlers end their calls, but reflection is a library's.
            if (permission === "metadata") grant.whenRevoked(refuse);
            pass(metadata);
          },
          // grpc-js calls this however the call ends.
          onCancel: () => grant?.close(),
        }),
    });
  };
}

/** Undefined for health checks, which need no token. */
function permissionFor(path: string): Permission | undefined {
  if (path.startsWith("/grpc.health.v1.Health/")) return undefined;
  return path.startsWith("/grpc.reflection.") ? "metadata" : permissionForRpc(path);
}
