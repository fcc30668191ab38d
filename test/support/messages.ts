import fc from "fast-check";

const short = fc.oneof(fc.string(), fc.string({ unit: "binary" }));
/** Lengths on both sides of each step in a varint's size. */
const long = fc
  .tuple(fc.constantFrom("x", "é"), fc.constantFrom(63, 64, 127, 128, 16_383, 16_384))
  .map(([c, count]) => c.repeat(count));

export const texts = fc.oneof({ arbitrary: short, weight: 9 }, long);

const names = fc.string({ minLength: 1 });
const attributes = fc.oneof(
  fc.record({ name: names, values: fc.array(texts, { maxLength: 4 }), binaryValues: fc.constant([]) }),
  fc.record({
    name: names,
    values: fc.constant([]),
    binaryValues: fc.array(fc.uint8Array().map((bytes) => Buffer.from(bytes))),
  }),
);

export const entries = fc.record({ dn: texts, attributes: fc.array(attributes, { maxLength: 5 }) });

export const refs = fc.record({
  backendId: texts.filter((text) => text !== ""),
  entryId: fc.option(fc.oneof(fc.bigInt(0n, 300n), fc.bigInt(0n, 2n ** 63n - 1n)), { nil: undefined }),
});

/** A message as plain data, so that two compare by content alone. */
export const plain = (message: unknown) => structuredClone(message);
