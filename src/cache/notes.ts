import type { Levels } from "./levels/levels.js";

/**
 * Small records that a source keeps in the persistent levels, for the next run alone. They are written in order with the
 * entries, so a change that has been answered has removed its notes for good. A new store starts without any.
 */
export class Notes {
  private restored = new Map<string, string>();

  constructor(private readonly levels: Pick<Levels, "stores">) {}

  /** Whether a level would keep them. */
  get areKept(): boolean {
    return this.levels.stores.some(({ isPersistent }) => isPersistent);
  }

  /** Undefined deletes it. */
  set(name: string, text: string | undefined): void {
    for (const store of this.levels.stores) store.setNote(name, text);
  }

  restore(notes: Iterable<readonly [string, string]>): void {
    for (const [name, text] of notes) this.restored.set(name, text);
  }

  /** What the previous run left. Whoever takes them must delete them in time. */
  takeRestored(): Map<string, string> {
    const { restored } = this;
    this.restored = new Map();
    return restored;
  }
}
