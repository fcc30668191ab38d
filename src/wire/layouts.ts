import { fileDescriptors } from "../gen/descriptors.js";
import * as cacheAdmin from "../gen/ditcache/v1/cache_admin.js";
import * as ditMap from "../gen/ditcache/v1/dit_map.js";
import * as entryCache from "../gen/ditcache/v1/entry_cache.js";
import * as identity from "../gen/ditcache/v1/identity.js";
import { DELIMITED, type FieldLayout, FieldScanner, type Layout, VARINT } from "./field-scanner.js";

// Numbers from descriptor.proto. Loading @bufbuild/protobuf's own reader of it would add 60 ms and 5 MB to a start.
const FILE = { package: 2, messages: 4 };
const MESSAGE = { name: 1, fields: 2 };
const FIELD = { name: 1, number: 3, label: 4, type: 5, typeName: 6 };
const REPEATED = 3;
const [STRING, NESTED, BYTES] = [9, 11, 12];

const byName = new Map<string, (FieldLayout | undefined)[]>();
for (const base64 of fileDescriptors) readFile(Buffer.from(base64, "base64"));

const codecs = Object.entries({ ...cacheAdmin, ...ditMap, ...entryCache, ...identity });
const byDecoder = new Map<unknown, Layout | undefined>(
  codecs.map(([name, codec]) => [codec, byName.get(`.ditcache.v1.${name}`)]),
);

/** The fields of the message type that a decoder reads, as `proto/` gives them. */
export function layoutOf(decoder: object): Layout {
  const layout = byDecoder.get(decoder);
  if (layout === undefined) throw new Error("the decoder is not that of a message in the API");
  return layout;
}

function readFile(file: Buffer): void {
  for (const message of contentsOf(file, FILE.messages)) {
    const layout = named(`.${textOf(file, FILE.package)}.${textOf(message, MESSAGE.name)}`);
    for (const field of contentsOf(message, MESSAGE.fields)) layout[numberOf(field, FIELD.number)] = readField(field);
  }
}

/**
 * Does not handle fixed-width numbers or repeated numbers, which the API does not use. A test fails if one is added.
 */
function readField(field: Uint8Array): FieldLayout {
  const type = numberOf(field, FIELD.type);
  return {
    name: textOf(field, FIELD.name),
    wireType: [STRING, NESTED, BYTES].includes(type) ? DELIMITED : VARINT,
    isRepeated: numberOf(field, FIELD.label) === REPEATED,
    inner: type === NESTED ? named(textOf(field, FIELD.typeName)) : undefined,
  };
}

/** A type may be used before it is defined, so its layout starts empty. */
function named(name: string): (FieldLayout | undefined)[] {
  const layout = byName.get(name) ?? [];
  byName.set(name, layout);
  return layout;
}

function* contentsOf(message: Uint8Array, number: number): Generator<Uint8Array, void> {
  for (const scanner = new FieldScanner(message); scanner.next(); )
    if (scanner.number === number) yield scanner.content();
}

function textOf(message: Uint8Array, number: number): string {
  const [content = []] = contentsOf(message, number);
  return Buffer.from(content).toString();
}

function numberOf(message: Uint8Array, number: number): number {
  for (const scanner = new FieldScanner(message); scanner.next(); ) if (scanner.number === number) return scanner.value;
  return 0;
}
