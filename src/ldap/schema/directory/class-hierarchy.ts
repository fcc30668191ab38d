import type { MatchingRule } from "../../matching-rule.js";
import { type Work, YieldCounter } from "../../work.js";
import { objectClassName, superclassesOf } from "../object-classes.js";
import { fromText, objectClassMatch } from "../standard-rules.js";
import type { Definitions } from "./definitions.js";
import type { RuleBounds } from "./text-rules.js";

/** The directory's object classes, and the rules for `objectClass` that follow from them. */
export class ClassHierarchy {
  static *of(definitions: Definitions): Work<ClassHierarchy> {
    const superclasses = new Map<string, string[]>();
    const names = new Map<string, string>();
    const counter = new YieldCounter();
    for (const definition of definitions.all) {
      if (counter.shouldYieldAfter(256)) yield;
      const ancestors = definitions.ancestorsOf(definition);
      if (ancestors === undefined) continue;
      const [name] = definition.names;
      superclasses.set(
        name,
        ancestors.map((ancestor) => ancestor.names[0]),
      );
      for (const spelling of definition.names) names.set(spelling, name);
    }
    return new ClassHierarchy(names, superclasses);
  }

  /** Reads every value. For a class that the directory does not declare, it falls back on the built-in table. */
  readonly rule: MatchingRule;
  /** Neither reads an unknown class, which could be a subclass of any other. */
  readonly bounds: RuleBounds;

  constructor(
    /** From each name and OID of a class to its first name. */
    private readonly names: ReadonlyMap<string, string> = new Map(),
    superclasses: ReadonlyMap<string, readonly string[]> = new Map(),
  ) {
    const withTop = new Map([...superclasses].map(([name, above]) => [name, [...new Set([...above, "top"])]]));
    const implies = (name: string): readonly string[] => withTop.get(name) ?? superclassesOf(name);
    const ruleOf = (nameOf: (text: string) => string | undefined): MatchingRule => ({
      ...objectClassMatch,
      normalize: (value) => fromText(value, (text) => nameOf(text.toLowerCase())),
      implies,
    });
    this.rule = ruleOf((text) => names.get(text.trim()) ?? objectClassName(text.trim()));
    this.bounds = {
      loose: ruleOf((text) => names.get(text)),
      // 389 compares the text, so it does not find a class that an entry lists by OID or by a second name.
      strict: {
        ...ruleOf((text) => (superclasses.has(text) ? text : undefined)),
        implies: (name) => superclasses.get(name) ?? [],
      },
    };
  }

  has(nameOrOid: string): boolean {
    return this.names.has(nameOrOid.toLowerCase());
  }
}
