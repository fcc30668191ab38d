import type { Dn } from "../cache/record.js";
import type { Core } from "./core.js";

/** Relates a search's base to the directory's `base_dn`, which a caller need not know. */
export class SearchBase {
  constructor(private readonly core: Pick<Core, "upstream">) {}

  /** Undefined if there is no directory. */
  get ofDirectory(): Dn | undefined {
    return this.core.upstream?.base;
  }

  /** The directory's base, if a search from `base` starts outside it and so does not ask the directory. */
  missedBy(base: Dn): Dn | undefined {
    return this.core.upstream?.covers(base.key) ? undefined : this.ofDirectory;
  }
}
