export const MAX_REQUEST_BYTES: number = 32 * 2 ** 20;

/** Two bytes make a field, and a decoded one takes a hundred, so without this a request could fill the heap. */
export const MAX_REQUEST_FIELDS = 1_000_000;

/** Whatever a batch asks for: its response is built in memory. */
export const MAX_RESPONSE_BYTES: number = 64 * 2 ** 20;

/** Of a backend or a map. */
export const MAX_NAME_BYTES = 256;
