import type { Scope } from "../../../cache/search.js";
import { isInScope } from "../../../cache/search.js";
import type { DnKey } from "../../../ldap/dn/dn.js";
import { ancestorsOf, isAtOrBelow, parentOf, ROOT_KEY } from "../../../ldap/dn/dn.js";
import type { FilterItem, FilterNode } from "../../../ldap/filter/filter-parser.js";
import { everyItem } from "../../../ldap/filter/filter-parser.js";
import type { SearchEnd } from "../../../ldap/protocol/results.js";
import type { Work } from "../../../ldap/work.js";

/**
 * - "referral": the directory leaves the subtree to another server, so a search across it is not complete.
 * - "subentry": the directory gives the entry to a read, but leaves it out of ordinary searches.
 * - "unmirrored": a search finds entries there that the mirror cannot hold or keep current.
 */
export type ExceptionKind = "referral" | "subentry" | "unmirrored";

/** A directory with more is not mirrored. */
export const MAX_EXCEPTIONS = 10_000;

/** The places below the base about which the mirror's entries do not tell the whole truth. */
export class MirrorExceptions {
  /** Grows whenever one may have come or gone. */
  changeCount = 0;
  private readonly byKey = new Map<DnKey, { readonly kind: ExceptionKind; readonly foundAt: number }>();
  /** All but the subentries, which can be many and concern no search. */
  private readonly subtrees = new Map<DnKey, ExceptionKind>();
  /** The parents of entries that the directory may also know under another key than theirs. */
  private readonly unreliableParents = new Set<DnKey>();

  get size(): number {
    return this.byKey.size;
  }

  get hasSubentries(): boolean {
    return this.byKey.size > this.subtrees.size;
  }

  kindOf(key: DnKey): ExceptionKind | undefined {
    return this.byKey.get(key)?.kind;
  }

  set(key: DnKey, kind: ExceptionKind, foundAt: number): void {
    this.delete(key);
    this.changeCount++;
    this.byKey.set(key, { kind, foundAt });
    if (kind !== "subentry") this.subtrees.set(key, kind);
  }

  delete(key: DnKey): void {
    if (this.byKey.delete(key)) this.changeCount++;
    this.subtrees.delete(key);
  }

  /** After a load, which has found again those that still exist. */
  deleteFoundBefore(base: DnKey, time: number): void {
    for (const [key, { foundAt }] of this.byKey) if (foundAt < time && isAtOrBelow(key, base)) this.delete(key);
  }

  noteUnreliableKey(key: DnKey): void {
    this.unreliableParents.add(this.unreliableParents.size < MAX_EXCEPTIONS ? parentOf(key) : ROOT_KEY);
  }

  /** Whether the entry that a DN with this key names may be cached under another key. */
  mayHaveOtherKey(key: DnKey): boolean {
    return this.unreliableParents.size > 0 && ancestorsOf(key).some((above) => this.unreliableParents.has(above));
  }

  /** Whether the DN is one of them, or lies below one. */
  covers(key: DnKey): boolean {
    return this.size > 0 && [key, ...ancestorsOf(key)].some((each) => this.byKey.has(each));
  }

  /** How a search of the mirror ends. Undefined if only the directory can answer it. */
  endOfSearch(base: DnKey, scope: Scope): SearchEnd | undefined {
    if (this.covers(base)) return undefined;
    let end: SearchEnd = "complete";
    for (const [key, kind] of this.subtrees) {
      if (!isInScope(key, base, scope)) continue;
      if (kind === "unmirrored") return undefined;
      end = "references";
    }
    return end;
  }
}

/** 389 Directory Server and OpenDJ keep roles and password policies in such entries. */
const SUBENTRY_CLASSES: readonly string[] = ["ldapsubentry", "subentry"];

/** `classes` are an entry's object classes. */
export function exceptionFor(classes: readonly string[]): ExceptionKind | undefined {
  const names = classes.map((name) => name.toLowerCase());
  if (names.includes("referral")) return "referral";
  return names.some((name) => SUBENTRY_CLASSES.includes(name)) ? "subentry" : undefined;
}

/** A search does find subentries if its filter names their class. */
export function* asksForSubentries(filter: FilterNode): Work<boolean> {
  const namesClass = (item: FilterItem): boolean =>
    item.kind === "equal" && item.value.length < 20 && exceptionFor([item.value.toString()]) === "subentry";
  return !(yield* everyItem(filter, (item) => !namesClass(item)));
}
