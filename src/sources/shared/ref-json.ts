import { z } from "zod";
import type { EntryRef } from "../../gen/ditcache/v1/entry.js";
import { MAX_NAME_BYTES } from "../../wire/limits.js";

// The JSON form of a ref in a record or a notice. Reading applies the same limits as a put does, because the ref ends
// up in responses and on disk.

export const backendIdShape = z
  .string()
  .refine((id) => id !== "" && id.isWellFormed() && Buffer.byteLength(id) <= MAX_NAME_BYTES);

export const refShape = z
  .object({
    backendId: backendIdShape.optional(),
    entryId: z
      .string()
      .regex(/^(0|[1-9]\d{0,18})$/)
      .transform(BigInt)
      .refine((id) => id < 2n ** 63n)
      .optional(),
  })
  .refine(({ backendId, entryId }) => backendId !== undefined || entryId === undefined)
  .transform(({ backendId, entryId }) => (backendId === undefined ? undefined : { backendId, entryId }));

export function refToJson(ref: EntryRef | undefined): Record<keyof EntryRef, string | undefined> {
  return { backendId: ref?.backendId, entryId: ref?.entryId?.toString() };
}
