import type { ServerDuplexStream } from "@grpc/grpc-js";
import { andThen, type Eventually } from "../../runtime/async/eventually.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { invalid, type Refusal } from "../../runtime/refusal.js";
import { MalformedMessage } from "../../wire/field-scanner.js";
import { MAX_REQUEST_FIELDS } from "../../wire/limits.js";
import { decodeStrictly, type RequestDecoder, TooManyFields } from "../../wire/strict-decode.js";
import type { Call, StreamCall } from "./call.js";

/**
 * An RPC, from bytes to bytes. grpc-js does no decoding for us: it would answer bad protobuf with
 * INTERNAL, and a hit is copied into its response without being decoded at all.
 */
export type Method = UnaryMethod | StreamMethod | DuplexMethod;

export interface UnaryMethod {
  answer(request: Buffer, call: Call): Eventually<Uint8Array>;
}

export interface StreamMethod {
  /** It never ends by itself, so a shutdown does not wait for it. */
  readonly isEndless?: boolean;
  stream(request: Buffer, call: StreamCall): Steps<void>;
}

export interface DuplexMethod {
  /** Resolves when the stream should end. */
  serve(stream: ServerDuplexStream<Buffer, Uint8Array>, call: Call): Promise<void>;
}

export interface Encoder<Message> {
  encode(message: Message): { finish(): Uint8Array };
}

export function decodeRequest<Request>(
  decoder: RequestDecoder<Request>,
  bytes: Buffer,
  maxFields: number = MAX_REQUEST_FIELDS,
): Request {
  try {
    return decodeStrictly(decoder, bytes, maxFields);
  } catch (error) {
    if (error instanceof TooManyFields) throw invalid("request", error.message);
    throw error instanceof MalformedMessage ? malformedRequest(error) : error;
  }
}

export function malformedRequest(error: unknown): Refusal {
  const cause = error instanceof MalformedMessage ? `: ${error.message}` : "";
  return invalid("request", `is not a well-formed protobuf message of the type that this method takes${cause}`);
}

export function unary<Request, Response>(
  decoder: RequestDecoder<Request>,
  encoder: Encoder<Response>,
  handle: (request: Request, call: Call) => Eventually<NoInfer<Response>>,
  maxFields?: number,
): UnaryMethod {
  const encode = (response: Response): Uint8Array => encoder.encode(response).finish();
  return {
    answer: (bytes: Buffer, call: Call) => andThen(handle(decodeRequest(decoder, bytes, maxFields), call), encode),
  };
}

/** As `unary`, for a handler that encodes its own response. */
export function rawUnary<Request>(
  decoder: RequestDecoder<Request>,
  handle: (request: Request, call: Call) => Eventually<Uint8Array>,
): UnaryMethod {
  return { answer: (bytes: Buffer, call: Call) => handle(decodeRequest(decoder, bytes), call) };
}

export function streaming<Request>(
  decoder: RequestDecoder<Request>,
  handle: (request: Request, call: StreamCall) => Steps<void>,
): StreamMethod {
  return { stream: (bytes: Buffer, call: StreamCall) => handle(decodeRequest(decoder, bytes), call) };
}

/** A method that is left out answers UNIMPLEMENTED. */
export type Methods<Service> = { readonly [Name in keyof Service]?: Method };
