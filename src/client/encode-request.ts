import { BinaryWriter } from "@bufbuild/protobuf/wire";
import { status } from "@grpc/grpc-js";
import { asBuffer } from "../wire/message-reader.js";
import { DitcacheError } from "./ditcache-error.js";

export interface Encoder<Message> {
  encode(message: Message, writer: BinaryWriter): BinaryWriter;
}

/**
 * Refuses strings that the default writer would alter. It sends "undefined" for a missing DN and U+FFFD for a lone
 * surrogate, and either would name a different entry.
 */
class StrictWriter extends BinaryWriter {
  override string(text: string): this {
    checkText(text);
    return super.string(text);
  }
}

export function checkText(text: string): void {
  if (typeof text !== "string") throw badRequest(`expected a string, not ${typeof text}`);
  if (!text.isWellFormed()) throw badRequest("a string holds a lone surrogate, so it has no UTF-8 form");
}

export function encodeRequest<Message>(encoder: Encoder<Message>, message: Message): Buffer {
  try {
    return asBuffer(encoder.encode(message, new StrictWriter()).finish());
  } catch (error) {
    throw error instanceof DitcacheError ? error : badRequest((error as Error).message);
  }
}

export function badRequest(cause: string): DitcacheError {
  return new DitcacheError(status.INVALID_ARGUMENT, `request: ${cause}`);
}
