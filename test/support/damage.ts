import fc from "fast-check";

export const anyBytes = fc.uint8Array({ maxLength: 40 }).map((array) => Buffer.from(array));

/** Sound inputs, each with up to three spans replaced, dropped, repeated or cut off. `marks` mean something in the format. */
export function damaged(sound: fc.Arbitrary<Buffer>, marks: (string | number)[]) {
  const mark = fc.constantFrom(...marks.map((each) => Buffer.from(typeof each === "number" ? [each] : each)));
  const insert = fc.oneof(
    { arbitrary: mark, weight: 4 },
    fc.nat(255).map((byte) => Buffer.of(byte)),
    fc.constantFrom(Buffer.alloc(0), "repeat"),
  );
  const edit = fc.tuple(fc.noBias(fc.nat(2 ** 20)), fc.constantFrom(0, 0, 1, 1, 1, 1, 2, 7, Infinity), insert);
  return fc.tuple(sound, fc.array(edit, { minLength: 1, maxLength: 3 })).map(([original, edits]) =>
    edits.reduce((bytes, [place, dropped, put]) => {
      const at = place % (bytes.length + 1);
      const rest =
        put === "repeat" ? [bytes.subarray(at, at + dropped), bytes.subarray(at)] : [put, bytes.subarray(at + dropped)];
      return Buffer.concat([bytes.subarray(0, at), ...rest]);
    }, original),
  );
}

export const damagedText = (sound: fc.Arbitrary<string>, marks: string[]) =>
  damaged(
    sound.map((text) => Buffer.from(text)),
    marks,
  ).map(String);

/** Undefined if `read` throws one of the `Refusals`. Any other error passes. */
export function unlessRefused<Value>(read: () => Value, ...Refusals): Value | undefined {
  try {
    return read();
  } catch (error) {
    if (Refusals.some((Refusal) => error instanceof Refusal)) return undefined;
    throw error;
  }
}
