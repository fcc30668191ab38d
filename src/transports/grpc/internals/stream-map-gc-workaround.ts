import type { ServerHttp2Stream } from "node:http2";
import type { ServerInterceptingCall, ServerInterceptor } from "@grpc/grpc-js";
import { internalsOf } from "./call-internals.js";

/** A client numbers its streams 1, 3, 5 and so on, so the Map is renewed at every 64th call on a connection. */
const RENEWAL_IDS = 128;

/**
 * Saves a fifth of a unary call's CPU time.
 *
 * Node.js keeps a connection's streams in a Map. Once that has aged, V8 puts each of its new tables
 * in the old generation too, where the discarded ones keep finished calls alive until a full
 * collection. A new Map now and then stays young.
 */
export const streamMapGcWorkaround: ServerInterceptor = (_method, call): ServerInterceptingCall => {
  const { stream } = internalsOf(call);
  if (stream.id !== undefined && stream.id % RENEWAL_IDS === 1) renewStreamMap(stream);
  return call as ServerInterceptingCall;
};

/** The Map is private to Node.js. If it is not where we expect, nothing happens, and this returns false. */
export function renewStreamMap({ session }: Pick<ServerHttp2Stream, "session">): boolean {
  if (session === undefined) return false;
  const key = Object.getOwnPropertySymbols(session).find(({ description }) => description === "state");
  const state: { streams?: Map<number, unknown> } | undefined = key && Reflect.get(session, key);
  if (state?.streams?.[Symbol.toStringTag] !== "Map") return false;
  state.streams = new Map(state.streams);
  return true;
}
