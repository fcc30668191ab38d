export const MAX_REQUEST_BYTES: number = 32 * 2 ** 20;
