import { BerError, contentAt, INTEGER, SEQUENCE } from "../../ldap/protocol/ber.js";

export interface WholeMessage {
  readonly id: number;
  /** The operation and its controls, one character for each byte. */
  readonly body: string;
}

const MAX_CHUNK_BYTES = 2048;
const MAX_ID_BYTES = 4;

/** Undefined unless the chunk is exactly one short message with a valid ID. Errors are left for the decoder to report. */
export function wholeMessageIn(chunk: Buffer): WholeMessage | undefined {
  if (chunk.length > MAX_CHUNK_BYTES || chunk[0] !== SEQUENCE) return undefined;
  try {
    const content = contentAt(chunk, 0, chunk.length);
    if (content?.end !== chunk.length || chunk[content.start] !== INTEGER) return undefined;
    const idBytes = chunk[content.start + 1] ?? 0;
    const bodyAt = content.start + 2 + idBytes;
    if (idBytes < 1 || idBytes > MAX_ID_BYTES || bodyAt > chunk.length) return undefined;
    const id = chunk.readIntBE(bodyAt - idBytes, idBytes);
    return id < 1 ? undefined : { id, body: chunk.toString("latin1", bodyAt) };
  } catch (error) {
    if (error instanceof BerError) return undefined;
    throw error;
  }
}
