import type { Put } from "../../cache/entry-cache.js";
import type { Placement } from "../../cache/levels/levels.js";
import type { ClearScope, Dn } from "../../cache/record.js";
import { ROOT } from "../../cache/record.js";
import { andThen, type Eventually } from "../../runtime/async/eventually.js";
import type { Core } from "../core.js";
import type { Writer } from "./write-batch.js";
import { WriteBatch } from "./write-batch.js";

/** Single changes. Each takes effect before its call returns, and is answered once no restart can undo it. */
export class Writes implements Writer {
  constructor(private readonly core: Pick<Core, "cache" | "shared" | "upstream">) {}

  put(put: Put): Eventually<Placement> {
    return this.committed((batch) => batch.put(put));
  }

  putIfAbsent(put: Put): Eventually<Placement> {
    return this.committed((batch) => batch.putIfAbsent(put));
  }

  remove(dn: Dn): Eventually<boolean> {
    return this.committed((batch) => batch.remove(dn));
  }

  /** Counts the entries that were held. */
  clear(scope: ClearScope): Eventually<number> {
    return this.committed((batch) => batch.clear(scope));
  }

  clearAll(): Eventually<number> {
    return this.committed((batch) => batch.clear({ base: ROOT }, "reset"));
  }

  /** The level that would take an entry, and whether that level would keep it. */
  levelFor(encoded: Uint8Array): { readonly allowed: boolean; readonly level: string } {
    const level = this.core.cache.levels.choose(encoded);
    return { allowed: level !== undefined && level.settings.type !== "null", level: level?.name ?? "" };
  }

  batch(): WriteBatch {
    return new WriteBatch(this.core);
  }

  private committed<Answer>(write: (batch: WriteBatch) => Eventually<Answer>): Eventually<Answer> {
    const batch = this.batch();
    return andThen(write(batch), (answer) => andThen(batch.commit(), () => answer));
  }
}
