import { ifMatching } from "../../cache/search.js";
import type { Entry } from "../../ldap/entry.js";
import { compileFilterTree } from "../../ldap/filter/filter-compiler.js";
import { selectAttributes } from "../../ldap/schema/attribute-selection.js";
import type { Eventually } from "../../runtime/async/eventually.js";
import type { Steps } from "../../runtime/async/slice-scheduler.js";
import { UNMETERED } from "../../runtime/memory/meter.js";
import type { Lookup, Lookups } from "../../sources/directory/results/lookups.js";
import type { ResultHandle } from "../../sources/directory/results/result-store.js";
import { decodeEntry, narrowEncoded } from "../../wire/encoded-entry.js";
import type { Core } from "../core.js";

/** Answers lookups when there is no directory, by searching the entries that the cache holds. */
export class HeldLookups implements Lookups {
  constructor(private readonly core: Pick<Core, "cache" | "schema" | "scheduler">) {}

  find<Value>(_handle: ResultHandle, describe: () => Lookup<Value>): Eventually<Value> {
    return this.core.scheduler.run(this.search(describe()));
  }

  private *search<Value>({ base, scope, filter, attributes, sizeLimit, summarize }: Lookup<Value>): Steps<Value> {
    const { cache, schema } = this.core;
    const compiled = yield* compileFilterTree(filter, schema);
    const wants = selectAttributes(attributes, schema) ?? ((): boolean => true);
    const entries: Entry[] = [];
    for (const held of cache.scan(base.key, scope)) {
      const match = held && (yield* ifMatching(compiled, held.encoded, UNMETERED));
      if (match !== undefined && entries.push(decodeEntry(narrowEncoded(match, wants))) === sizeLimit) break;
      yield;
    }
    return summarize(entries);
  }
}
