import type { EntryView } from "../../ldap/entry.js";
import type { Filter } from "../../ldap/filter/filter.js";
import type { LevelCounts } from "../counts.js";
import type { Policy } from "../policies/policy.js";
import type { LevelSettings } from "../settings.js";
import type { LevelStore } from "../stores/store.js";

/** A level's settings, with what was opened and measured for them. */
export interface LevelPlan {
  readonly settings: LevelSettings;
  readonly store: LevelStore;
  /** `maxSize`, in bytes. */
  readonly maxBytes: number;
}

/** Filters, a policy, a store and limits. It is never changed: a reconfiguration retires it. */
export class Level {
  readonly name: string;
  readonly settings: LevelSettings;
  readonly store: LevelStore;
  readonly maxBytes: number;
  readonly takesAll: boolean;
  entryCount = 0;
  /** The sum of its entries' weights. */
  weightBytes = 0;
  /** It takes no more entries, and those it has are on their way to other levels. */
  isRetired = false;

  constructor(
    { settings, store, maxBytes }: LevelPlan,
    readonly number: number,
    readonly policy: Policy,
    readonly counts: LevelCounts,
  ) {
    this.name = settings.name;
    this.settings = settings;
    this.store = store;
    this.maxBytes = maxBytes;
    this.takesAll = settings.includeFilters.length + settings.excludeFilters.length === 0;
  }

  /** What counts against `maxBytes`. */
  get sizeBytes(): number {
    return this.weightBytes + (this.store.sharedBytes ?? 0);
  }

  get isOverfull(): boolean {
    return this.entryCount > this.settings.maxEntries || this.sizeBytes > this.maxBytes;
  }

  accepts(entry: EntryView): boolean {
    const { includeFilters, excludeFilters } = this.settings;
    const matches = (filter: Filter): boolean => filter.matches(entry);
    return !excludeFilters.some(matches) && (includeFilters.length === 0 || includeFilters.some(matches));
  }
}
