export const MAX_REQUEST_BYTES: number = 32 * 2 ** 20;

/**
 * A field takes as little as two bytes encoded but about a hundred decoded, so an unlimited count could fill the heap.
 */
export const MAX_REQUEST_FIELDS = 1_000_000;

/** Caps a batch's response whatever the request asks for, because the response is built in memory. */
export const MAX_RESPONSE_BYTES: number = 64 * 2 ** 20;

/** The limit on a backend ID or a map's name. */
export const MAX_NAME_BYTES = 256;
