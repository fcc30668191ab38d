import { MAX_ENTRY_BYTES } from "../entry.js";
import { BerError, BerReader, contentAt, MAX_HEADER_BYTES, SEQUENCE } from "./ber.js";

/** The largest entry, with room for the tags and lengths of its values. */
const MAX_MESSAGE_BYTES = MAX_ENTRY_BYTES + 8 * 2 ** 20;

export class OversizedMessage extends Error {
  constructor(readonly id: number) {
    super("an entry is above the limit of 16 MiB");
  }
}

/** Cuts a stream of bytes into LDAP messages. A message that spans chunks is copied once, as it arrives. */
export class Framer {
  /** The start of a message, kept while it is too short to contain the whole header. */
  private head: Buffer | undefined;
  private partial: Buffer | undefined;
  private filled = 0;

  constructor(private readonly maxBytes: number = MAX_MESSAGE_BYTES) {}

  /** The memory taken by a message that has only partly arrived. */
  get pendingBytes(): number {
    return this.partial?.length ?? 0;
  }

  /** The next chunk starts a message. */
  get isBetweenMessages(): boolean {
    return this.head === undefined && this.partial === undefined;
  }

  *cut(chunk: Buffer): Generator<Buffer, void> {
    const bytes = this.head === undefined ? chunk : Buffer.concat([this.head, chunk]);
    this.head = undefined;
    let at = 0;
    if (this.partial !== undefined) {
      const message = this.partial;
      at = bytes.copy(message, this.filled);
      this.filled += at;
      if (this.filled < message.length) return;
      this.partial = undefined;
      yield message;
    }
    while (at < bytes.length) {
      const end = endOfMessage(bytes, at, this.maxBytes);
      if (end === undefined) {
        this.head = bytes.subarray(at);
        return;
      }
      if (end > bytes.length) {
        this.partial = Buffer.allocUnsafe(end - at);
        this.filled = bytes.copy(this.partial, 0, at);
        return;
      }
      yield bytes.subarray(at, end);
      at = end;
    }
  }
}

function endOfMessage(bytes: Buffer, at: number, maxBytes: number): number | undefined {
  if (bytes[at] !== SEQUENCE) throw new BerError("a message does not start with a sequence");
  const content = contentAt(bytes, at, bytes.length);
  if (content === undefined || content.end - at <= maxBytes) return content?.end;
  // The message is too large. Wait for its ID to arrive, so that the error can name the request that it answers.
  if (bytes.length < content.start + MAX_HEADER_BYTES) return undefined;
  throw new OversizedMessage(new BerReader(bytes, content.start).integer());
}
