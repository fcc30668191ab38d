import { HASH_SEED, mix } from "../../columns/hash-index.js";
import type { AttributeValue } from "../../ldap/attribute-value.js";
import { type DnKey, isAtOrBelow, keyOrNone, parentOf, ROOT_KEY } from "../../ldap/dn/dn.js";
import type { Entry } from "../../ldap/entry.js";
import type { FilterNode } from "../../ldap/filter/filter-parser.js";
import type { AttributeType, Schema } from "../../ldap/schema/schema.js";
import { OPTIONAL_UID } from "../../ldap/schema/standard-rules.js";
import { type Work, YieldCounter } from "../../ldap/work.js";
import { type PostingList, Postings } from "./postings.js";
import type { Slot } from "./slot.js";

/** Candidates are gathered without a pause. If there are more, the search scans its scope instead. */
const MAX_CANDIDATES = 50_000;
/** The same for the values that are looked up to find them. */
const MAX_TERMS = 20_000;
/** Stands for the attribute in the terms for subtrees. No attribute has this name. */
const BELOW = { name: "" };

/**
 * Finds entries by an attribute's value, and by the subtrees that their DN values point into. It keeps only hashes, so
 * now and then it finds one too many.
 */
export class EqualityIndex {
  readonly postings: Postings = new Postings();
  private readonly typeNames: ReadonlySet<string>;

  constructor(
    attributes: readonly string[],
    private readonly schema: Schema,
  ) {
    this.typeNames = new Set(attributes.map((name) => schema.describe(name).type.name));
  }

  /** Adds to the list the hashes under which an entry belongs. */
  *fill(list: PostingList, { dn, attributes }: Entry): Work<void> {
    const { postings } = this;
    const parents = new Set<DnKey>();
    const counter = new YieldCounter();
    for (const { name, values, binaryValues } of attributes) {
      // A filter on a type also reads its subtypes.
      for (let type: AttributeType | undefined = this.schema.describe(name).type; type; type = type.supertype) {
        if (!this.typeNames.has(type.name)) continue;
        for (const value of values.length > 0 ? values : binaryValues) {
          for (const form of this.schema.storedForms(type.name, value)) {
            postings.add(list, hashOf(type, form));
            if (type.rule.syntax === "dn") parents.add(parentOf(form.replace(OPTIONAL_UID, "") as DnKey));
          }
          if (counter.shouldYieldAfter(value.length)) yield;
        }
      }
    }
    const own = (parents.size > 0 && keyOrNone(dn, this.schema)) || ROOT_KEY;
    // The loop also visits what is added during it.
    for (const parent of parents) {
      if (isAtOrBelow(own, parent)) continue;
      postings.add(list, hashOf(BELOW, parent));
      parents.add(parentOf(parent));
      if (counter.shouldYieldAfter(parent.length)) yield;
    }
  }

  slotsWith(attribute: string, value: AttributeValue): Slot[] {
    return (this.hashesOf(attribute, value) ?? []).flatMap((hash) => this.postings.slotsOf(hash));
  }

  /** The entries outside a subtree that name a DN below its top. Leaving out those inside saves most of the terms. */
  slotsPointingBelow(top: string): Slot[] {
    const key = keyOrNone(top, this.schema);
    return key === undefined ? [] : this.postings.slotsOf(hashOf(BELOW, key));
  }

  /** Every entry that can match is among these, some perhaps twice. Undefined: the index is no help. */
  *candidatesFor(filter: FilterNode): Work<Slot[] | undefined> {
    const hashes = yield* this.plan(filter, new YieldCounter());
    if (hashes === undefined || this.countOf(hashes) > MAX_CANDIDATES) return undefined;
    return hashes.flatMap((hash) => this.postings.slotsOf(hash));
  }

  /** The hashes under which all matches are filed. An OR needs those of every part, an AND of its rarest. */
  private *plan(node: FilterNode, counter: YieldCounter): Work<number[] | undefined> {
    if (node.kind === "equal") return this.hashesOf(node.attribute, node.value);
    if (node.kind !== "and" && node.kind !== "or") return undefined;
    const all: number[] = [];
    let rarest: { hashes: number[]; count: number } | undefined;
    for (const part of node.filters) {
      const hashes = yield* this.plan(part, counter);
      if (node.kind === "or") {
        if (hashes === undefined || all.length + hashes.length > MAX_TERMS) return undefined;
        for (const hash of hashes) all.push(hash);
      } else if (hashes !== undefined) {
        const count = this.countOf(hashes);
        if (count < (rarest?.count ?? Infinity)) rarest = { hashes, count };
      }
      if (counter.shouldYieldAfter(hashes?.length)) yield;
    }
    return node.kind === "or" ? all : rarest?.hashes;
  }

  private hashesOf(attribute: string, value: AttributeValue): number[] | undefined {
    const { type } = this.schema.describe(attribute);
    if (!this.typeNames.has(type.name)) return undefined;
    const form = type.rule.normalize(value, this.schema);
    return form === undefined ? [] : [hashOf(type, form)];
  }

  private countOf(hashes: readonly number[]): number {
    return hashes.reduce((count, hash) => count + this.postings.countOf(hash), 0);
  }
}

function hashOf({ name }: Pick<AttributeType, "name">, form: string): number {
  let hash = HASH_SEED;
  for (let i = 0; i < name.length; i++) hash = mix(hash, name.charCodeAt(i));
  hash = mix(hash, -1);
  for (let i = 0; i < form.length; i++) hash = mix(hash, form.charCodeAt(i));
  return hash;
}
