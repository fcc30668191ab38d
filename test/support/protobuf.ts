// Protobuf as odd or faulty writers send it, and protobuf-es to say what it means.
import { create, createFileRegistry, fromBinary, ScalarType, toBinary } from "@bufbuild/protobuf";
import { FieldDescriptorProto_Type, FileDescriptorProtoSchema, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import fc from "fast-check";
import { fileDescriptors } from "../../src/gen/descriptors.js";
import { anyBytes, damaged } from "./damage.js";

function load(adapt) {
  const file = fileDescriptors.map((base64) => fromBinary(FileDescriptorProtoSchema, Buffer.from(base64, "base64")));
  for (const field of file.flatMap(({ messageType }) => messageType).flatMap(({ field }) => field)) adapt(field);
  return createFileRegistry(create(FileDescriptorSetSchema, { file }));
}

const registry = load(() => {});
const withTextAsBytes = load((field) => {
  if (field.type === FieldDescriptorProto_Type.STRING) field.type = FieldDescriptorProto_Type.BYTES;
});

export const typeOf = (name: string) => registry.getMessage(`ditcache.v1.${name}`);
export const methods = ["EntryCache", "Identity", "DitMap", "CacheAdmin"].flatMap(
  (name) => registry.getService(`ditcache.v1.${name}`).methods,
);

/** The usual encoding of the same message. Bad UTF-8 stays as it is. */
export function canonical({ typeName }, bytes: Uint8Array) {
  const type = withTextAsBytes.getMessage(typeName);
  return Buffer.from(toBinary(type, fromBinary(type, bytes, { readUnknownFields: false })));
}

export function varint(value: number | bigint, padding = 0) {
  const digits = [];
  for (let rest = BigInt.asUintN(64, BigInt(value)); rest > 0n || digits.length === 0; rest >>= 7n)
    digits.push(Number(rest & 0x7fn));
  digits.push(...Array(padding).fill(0));
  return Buffer.from(digits.map((digit, i) => (i < digits.length - 1 ? digit | 0x80 : digit)));
}

/** A number is a varint; other parts are joined, behind their length. */
export function field(number: number, ...parts) {
  if (["number", "bigint"].includes(typeof parts[0])) return Buffer.concat([varint(number * 8), varint(parts[0])]);
  const content = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([varint(number * 8 + 2), varint(content.length), content]);
}

export const hex = (digits: string) => Buffer.from(digits.replaceAll(" ", ""), "hex");

/** A stray byte, a cut-off character, an overlong NUL, a lone surrogate, a surrogate pair, and past U+10FFFF. */
export const NOT_UTF8 = ["ff", "c3", "c080", "eda080", "eda0bdedb880", "f4908080"].map(hex);
export const OBJECT_WORDS = ["__proto__", "constructor", "toString", "hasOwnProperty", "prototype", "length"];

const WORDS = [
  [/dn$/, ["o=t", "cn=a,o=t", "CN=A, O=T", "cn=é,o=t", "constructor=a,o=t", ""]],
  [/^(backend_id|map|generation)$/, ["b", "b", "", "b\0", "__proto__"]],
  [/^(name|attributes)$/, ["cn", "description", "constructor", "cn;lang-de"]],
  [/filters?$/, ["(cn=*)", "(constructor=a)", "(cn={0})", ""]],
  [/^(values|text|data|binary_values|filter_arguments)$/, ["a", "", "é", "\0", "x".repeat(130)]],
  [/./, [""]],
];
const mostly = (usual, ...rare) => fc.oneof({ arbitrary: usual, weight: 12 }, fc.oneof(...rare));
const oddText = fc.constantFrom(...NOT_UTF8, ...OBJECT_WORDS, "\0", "\ufeff", "\ufffd");

function contentOf({ name, message, scalar }, spell) {
  if (message) return messagesOf(message, spell);
  if (scalar === ScalarType.STRING || scalar === ScalarType.BYTES)
    return mostly(fc.constantFrom(...WORDS.find(([pattern]) => pattern.test(name))[1]), oddText);
  // No duration is short enough to end during a test.
  const usual = { seconds: [3600], nanos: [0] }[name] ?? [0, 1, 2, 3];
  return mostly(fc.constantFrom(...usual), fc.constantFrom(-1, 2 ** 31, 2 ** 32, 2n ** 63n - 1n));
}

function messagesOf(type, spell) {
  const fieldsOf = (each) => {
    const one = spell(each.number, contentOf(each, spell));
    return each.fieldKind === "list" ? fc.array(one, { maxLength: 3 }) : mostly(fc.tuple(one), fc.constant([]));
  };
  const members = type.members.map((each) =>
    each.kind === "oneof" ? fc.oneof(...each.fields.map(fieldsOf)) : fieldsOf(each),
  );
  const unknown = fc.constantFrom(
    field(14, 1),
    field(2 ** 29 - 1, "x"),
    hex("75 00000000"),
    hex("71 0000000000000000"),
  );
  const inOrder = fc.tuple(...members, mostly(fc.constant([]), fc.tuple(unknown))).map((lists) => lists.flat());
  const shuffled = inOrder.chain((all) => fc.shuffledSubarray(all, { minLength: all.length }));
  return mostly(inOrder, shuffled).map((fields) => Buffer.concat(fields));
}

/** A field in its parts, which a spelling may change. */
function spelled(number: number, content, change) {
  const isNumber = ["number", "bigint"].includes(typeof content);
  const body = isNumber ? varint(content) : Buffer.from(content);
  const usual = { tag: number * 8 + (isNumber ? 0 : 2), length: body.length, padding: 0, after: [] };
  const { tag, length, padding, after } = { ...usual, ...change(usual, field(number, content)) };
  return Buffer.concat([varint(tag, padding), isNumber ? hex("") : varint(length, padding), body, Buffer.from(after)]);
}

const spelling =
  (...changes) =>
  (number, contents) =>
    fc
      .tuple(
        contents,
        mostly(
          fc.constant(() => ({})),
          fc.constantFrom(...changes),
        ),
      )
      .map((drawn) => spelled(number, ...drawn));

/** Well-formed, but with unknown fields, any order, padded numbers and odd text. */
export const soundMessages = (type) =>
  messagesOf(
    type,
    spelling(() => ({ padding: 2 })),
  );

/** As those, with faults at any depth. The lengths around a fault are right, so that a reader gets to it. */
export const faultyMessages = (type) =>
  messagesOf(
    type,
    spelling(
      ...[-2, -1, 1, 2, 5, 2 ** 31, 2 ** 32].map((more) => ({ length }) => ({ length: length + more })),
      ...[0, 1, 2, 3, 4, 5, 6, 7].map((wireType) => ({ tag }) => ({ tag: (tag & ~7) | wireType })),
      ...[1, 4, 5, 9, 10].map((padding) => () => ({ padding })),
      ...["00", "0200", "0c", "7374", "730801", "80", "70ffffffffffffffffff7f"].map((more) => () => ({
        after: hex(more),
      })),
      ({ tag }) => ({ tag: tag + 2 ** 32 }),
      (_, again) => ({ after: again }),
      ({ tag }) => ({ after: [tag, 0] }),
    ),
  );

export const anyMessages = (type) =>
  fc.oneof(
    { arbitrary: faultyMessages(type), weight: 4 },
    { arbitrary: damaged(soundMessages(type), [0, 1, 2, 0x08, 0x0a, 0x0c, 0x12, 0x1a, 0x22, 0x80, 0xff]), weight: 2 },
    anyBytes,
  );
