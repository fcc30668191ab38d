import { type Metadata, status } from "@grpc/grpc-js";
import type { Attributes } from "@opentelemetry/api";

/** An RPC, as the generated code describes it. */
export interface WatchedMethod {
  readonly path: string;
  requestDeserialize(bytes: Buffer): object;
}

/** Called when a call to one method starts. Returns a function to call with the status when that call ends. */
export type CallWatcher = (metadata: Metadata, request?: Buffer) => (code: status) => void;

export function methodAttributes({ path }: WatchedMethod): Attributes {
  return { "rpc.system.name": "grpc", "rpc.method": path.slice(1) };
}

/** The statuses that OpenTelemetry's conventions for gRPC count as a server's errors. The others are the caller's. */
const SERVER_FAULTS = [
  status.UNKNOWN,
  status.DEADLINE_EXCEEDED,
  status.UNIMPLEMENTED,
  status.INTERNAL,
  status.UNAVAILABLE,
  status.DATA_LOSS,
];

export function isServerFault(code: status): boolean {
  return SERVER_FAULTS.includes(code);
}

export function statusAttributes(code: status): Attributes {
  return { "rpc.status_code": status[code], ...(isServerFault(code) && { "error.type": status[code] }) };
}

export function combineWatchers(first: CallWatcher, second: CallWatcher): CallWatcher {
  return (metadata, request) => {
    const endings = [first(metadata, request), second(metadata, request)];
    return (code) => {
      for (const end of endings) end(code);
    };
  };
}
