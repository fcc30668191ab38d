/** Use this before keeping a substring: in V8 a substring keeps the whole string that it was cut from in memory. */
export function copyString(text: string): string {
  return Buffer.from(text).toString();
}
