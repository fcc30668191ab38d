/** Gives a buffer of this length, whose content is arbitrary. */
export type Allocate = (length: number) => Buffer;

/**
 * For a job that reads many records, and is done with each before it reads the next. They share one buffer,
 * since their garbage would pile up faster than V8 collects it.
 */
export function scratchBuffer(): Allocate {
  let shared = Buffer.alloc(0);
  return (length: number): Buffer => {
    if (length > shared.length) shared = Buffer.allocUnsafe(2 ** Math.ceil(Math.log2(length)));
    return shared.subarray(0, length);
  };
}
