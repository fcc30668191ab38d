import type { Put } from "../../../cache/entry-cache.js";
import type { Dn } from "../../../cache/record.js";
import type { EntryRef } from "../../../gen/ditcache/v1/entry.js";
import type { GetEntryRequest } from "../../../gen/ditcache/v1/entry_cache.js";
import type { Duration } from "../../../gen/google/protobuf/duration.js";
import { checkAttributeDescription } from "../../../ldap/attribute-description.js";
import { type DnKey, dnKey } from "../../../ldap/dn/dn.js";
import { type ExtendedDn, extendedDnOrNone } from "../../../ldap/dn/extended-dn.js";
import { type Attribute, type Entry, MAX_ENTRY_BYTES } from "../../../ldap/entry.js";
import { type FilterNode, readFilter } from "../../../ldap/filter/filter-parser.js";
import { LdapError } from "../../../ldap/ldap-error.js";
import { checkSelection } from "../../../ldap/schema/attribute-selection.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import { invalid } from "../../../runtime/refusal.js";
import type { GetRequest } from "../../../service/entries/reads.js";
import { dnOfEncoded, encodeEntry } from "../../../wire/encoded-entry.js";
import { MAX_NAME_BYTES } from "../../../wire/limits.js";
import type { PutRequest } from "../../../wire/put-request.js";

const MAX_ATTRIBUTE_NAMES = 10_000;
/** The range of `google.protobuf.Duration`: ten thousand years. */
const MAX_SECONDS = 315_576_000_000n;

/** Turns the fields of a request into the service layer's terms, or throws a refusal that names the field and the cause. */
export class Fields {
  constructor(readonly schema: Schema) {}

  key(field: string, dn: string | undefined): DnKey {
    if (dn === undefined) throw invalid(field, 'is required; "" is the root');
    try {
      return dnKey(dn, this.schema);
    } catch (error) {
      throw named(field, error);
    }
  }

  dn(field: string, text: string | undefined): Dn {
    return { key: this.key(field, text), text: text ?? "" };
  }

  dnOrExtended(field: string, text: string): Dn | ExtendedDn {
    return extendedDnOrNone(text) ?? this.dn(field, text);
  }

  entryName(key: GetEntryRequest["key"]): Dn | EntryRef {
    if (key === undefined) throw invalid("key", "set either dn or ref");
    return key.$case === "dn" ? this.dn("dn", key.value) : refWithId(key.value);
  }

  get({ key, attributes, cacheOnly }: GetEntryRequest): GetRequest {
    const name = key?.$case === "dn" ? this.dnOrExtended("dn", key.value) : this.entryName(key);
    return { name, attributes: this.attributes(attributes), cacheOnly };
  }

  entry(entry: Entry | undefined): Pick<Put, "key" | "encoded"> {
    if (entry === undefined) throw invalid("entry", "is required");
    const key = this.key("entry.dn", entry.dn);
    entry.attributes.forEach(checkAttribute);
    const encoded = encodeEntry(entry);
    checkSize("entry", encoded.length);
    return { key, encoded };
  }

  put({ entry, plainEntry, ref, ttl, fillToken }: PutRequest): Put {
    const { key, encoded } =
      plainEntry === undefined
        ? this.entry(entry)
        : { key: this.key("entry.dn", dnOfEncoded(plainEntry)), encoded: plainEntry };
    return {
      key,
      encoded,
      ref: ref && checkedRef(ref),
      ttlMs: durationMs("ttl", ttl),
      fillToken: fillToken || undefined,
    };
  }

  attributes(names: readonly string[]): readonly string[] {
    if (names.length > MAX_ATTRIBUTE_NAMES) throw invalid("attributes", `the limit is ${MAX_ATTRIBUTE_NAMES} names`);
    try {
      checkSelection(names);
      return names;
    } catch (error) {
      throw named("attributes", error);
    }
  }

  *filter(text: string, args: readonly string[]): Steps<FilterNode> {
    const bad = args.findIndex((argument) => !argument.isWellFormed());
    if (bad >= 0) throw invalid(`filter_arguments[${bad}]`, "is not UTF-8");
    try {
      return yield* readFilter(text, args);
    } catch (error) {
      throw named("filter", error);
    }
  }
}

/** A backend ID or a map's name. */
export function checkedName(field: string, name: string): string {
  checkText(field, name);
  if (Buffer.byteLength(name) > MAX_NAME_BYTES)
    throw invalid(field, `is longer than the limit of ${MAX_NAME_BYTES} bytes`);
  return name;
}

export function checkedBackendId(field: string, backendId: string): string {
  if (backendId === "") throw invalid(field, "is required");
  return checkedName(field, backendId);
}

export function refWithId(ref: EntryRef | undefined): EntryRef {
  if (ref === undefined) throw invalid("ref", "is required");
  if (checkedRef(ref).entryId === undefined) throw invalid("ref.entry_id", "is required to find an entry");
  return ref;
}

export function durationMs(field: string, duration: Duration | undefined): number | undefined {
  if (duration === undefined) return undefined;
  const { seconds, nanos } = duration;
  if (seconds < 0n || nanos < 0 || (seconds === 0n && nanos === 0)) throw invalid(field, "must be above zero");
  if (seconds > MAX_SECONDS || nanos >= 1e9) throw invalid(field, "is outside the range of a Duration");
  return Number(seconds) * 1000 + nanos / 1e6;
}

export function checkText(field: string, text: string): void {
  if (!text.isWellFormed()) throw invalid(field, "is not UTF-8");
}

export function checkSize(field: string, bytes: number): void {
  if (bytes > MAX_ENTRY_BYTES) throw invalid(field, `has ${bytes} bytes; the limit is 16 MiB`);
}

function checkedRef(ref: EntryRef): EntryRef {
  checkedBackendId("ref.backend_id", ref.backendId);
  if (ref.entryId !== undefined && ref.entryId < 0n) throw invalid("ref.entry_id", "must not be negative");
  return ref;
}

function checkAttribute({ name, values, binaryValues }: Attribute, index: number): void {
  try {
    checkAttributeDescription(name);
  } catch (error) {
    throw named(`entry.attributes[${index}].name`, error);
  }
  if (values.length > 0 && binaryValues.length > 0) {
    throw invalid(`entry.attributes[${index}]`, "has both values and binary_values");
  }
  const bad = values.findIndex((value) => !value.isWellFormed());
  if (bad >= 0) throw invalid(`entry.attributes[${index}].values[${bad}]`, "is not UTF-8; use binary_values");
}

function named(field: string, error: unknown): unknown {
  return error instanceof LdapError ? invalid(field, error.message) : error;
}
