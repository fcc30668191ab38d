import type { Entry } from "../../entry.js";
import { type Work, YieldCounter } from "../../work.js";
import { type Definition, parseDefinition } from "./definition-parser.js";

/** Real hierarchies have a handful of levels. The limit keeps the work for a broken one linear. */
const MAX_ANCESTORS = 64;

/** The attribute types, or the object classes, of a subschema entry. */
export class Definitions {
  static *read(subschema: Entry, attribute: string, oid: string): Work<Definitions> {
    const definitions = new Definitions();
    const counter = new YieldCounter();
    for (const { name, values } of subschema.attributes) {
      if (name.toLowerCase() !== attribute.toLowerCase() && name !== oid) continue;
      for (const text of values) {
        const definition = parseDefinition(text);
        if (definition !== undefined) definitions.add(definition);
        // Parsing costs far more for each character than the comparisons for which the counter is made.
        if (counter.shouldYieldAfter(8 * text.length)) yield;
      }
    }
    return definitions;
  }

  readonly all: Definition[] = [];
  private readonly byName = new Map<string, Definition>();
  private readonly ambiguous = new Set<Definition>();

  find(nameOrOid: string): Definition | undefined {
    return this.byName.get(nameOrOid);
  }

  /**
   * All that a definition derives from, nearest first. Undefined if that is not known, because one of them is missing or
   * defined twice, or because they form a cycle.
   */
  ancestorsOf(definition: Definition): Definition[] | undefined {
    const lineage = new Set([definition]);
    for (const each of lineage) {
      if (this.ambiguous.has(each) || lineage.size > MAX_ANCESTORS) return undefined;
      for (const name of each.fields.get("sup") ?? []) {
        const parent = this.find(name);
        if (parent === undefined || parent === definition) return undefined;
        lineage.add(parent);
      }
    }
    return [...lineage].slice(1);
  }

  private add(definition: Definition): void {
    for (const name of definition.names) {
      const earlier = this.byName.get(name) ?? definition;
      if (earlier !== definition) this.ambiguous.add(earlier).add(definition);
      this.byName.set(name, earlier);
    }
    if (this.find(definition.names[0]) === definition) this.all.push(definition);
  }
}
