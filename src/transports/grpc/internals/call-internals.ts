import type { ServerHttp2Stream } from "node:http2";
import type { Readable } from "node:stream";
import type { ServerInterceptingCallInterface } from "@grpc/grpc-js";

/** What grpc-js keeps private in a call. It shows a request only once that is whole, which is too late to count it. */
export interface CallInternals {
  readonly stream: ServerHttp2Stream;
  /** The requests that it has read ahead. */
  readonly readQueue: readonly unknown[];
  readonly decoder: { readonly readState: number; readCompressFlag: Buffer; readPartialMessage: Buffer[] };
  /** Also true once its status is sent. What still arrives is then dropped. */
  readonly cancelled: boolean;
  readonly incomingEncoding: string;
  decompressMessage(frame: Buffer, encoding: string): Buffer | Promise<Buffer>;
}

export const BETWEEN_MESSAGES = 0;
const NO_BYTES = Buffer.alloc(0);

/** The call must be grpc-js's own, and not another interceptor's. */
export function internalsOf(call: ServerInterceptingCallInterface): CallInternals {
  return call as unknown as CallInternals;
}

/**
 * Reports bytes when the stream takes them in. A paused stream keeps up to 64 KiB, for which it has no event.
 * Use it only on request streams: it would make a unary call a quarter more costly.
 */
export function onArrival(stream: ServerHttp2Stream, report: (bytes: number) => void): void {
  const { push } = stream;
  stream.push = (chunk: Buffer | null): boolean => {
    report(chunk?.length ?? 0);
    return push.call(stream, chunk);
  };
  report(stream.readableLength);
}

export function wrapDecompression(
  internals: CallInternals,
  wrap: (frame: Buffer, decompress: () => Buffer | Promise<Buffer>) => Promise<Buffer>,
): void {
  const decompress = internals.decompressMessage.bind(internals);
  internals.decompressMessage = (frame, encoding): Promise<Buffer> => wrap(frame, () => decompress(frame, encoding));
}

/** grpc-js lets a paused stream read sixteen requests ahead, of any size, and has no option for it. */
export function readOnlyOneAhead(stream: Readable): void {
  Reflect.get(stream, "_readableState").highWaterMark = 1;
}

/** The decoder keeps views of the last message, and so all 64 KiB that the socket read with it. */
export function forgetLastMessage({ decoder }: CallInternals): void {
  if (decoder.readState !== BETWEEN_MESSAGES) return;
  decoder.readCompressFlag = NO_BYTES;
  decoder.readPartialMessage = [];
}
