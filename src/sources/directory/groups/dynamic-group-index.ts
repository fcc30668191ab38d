import type { Dn } from "../../../cache/record.js";
import { isInScope } from "../../../cache/search.js";
import { ancestorsOf, type DnKey, isAtOrBelow } from "../../../ldap/dn/dn.js";
import type { MemberUrl } from "./member-url.js";

interface DynamicGroup {
  readonly dn: Dn;
  readonly urls: readonly MemberUrl[];
}

const URL_BYTES = 1000;
/** A parsed filter takes several times the memory of its text. */
const BYTES_PER_CHARACTER = 20;

/** The dynamic groups, by the bases of their URLs. Those for which there is no room are left out. */
export class DynamicGroupIndex {
  /** By the DN as the server spells it, since it may keep apart two that share a key. */
  private readonly groups = new Map<string, DynamicGroup>();
  private readonly byBase = new Map<DnKey, Set<DynamicGroup>>();
  private bytes = 0;

  constructor(
    private readonly maxBytes: number,
    private readonly onFull: () => void,
  ) {}

  /** Returns the URLs that the group had before. */
  set(dn: Dn, urls: readonly MemberUrl[]): readonly MemberUrl[] {
    const old = this.groups.get(dn.text);
    if (old !== undefined) this.delete(old);
    if (urls.length > 0) this.add({ dn, urls });
    return old?.urls ?? [];
  }

  /** The groups that this entry may be in. */
  covering(key: DnKey): Dn[] {
    if (this.groups.size === 0) return [];
    const groups = new Set([key, ...ancestorsOf(key)].flatMap((base) => [...(this.byBase.get(base) ?? [])]));
    const covers = ({ base, scope }: MemberUrl): boolean => isInScope(key, base.key, scope);
    return [...groups].filter(({ urls }) => urls.some(covers)).map(({ dn }) => dn);
  }

  urlsOf({ text }: Dn): readonly MemberUrl[] {
    return this.groups.get(text)?.urls ?? [];
  }

  /** The groups that may have members at or below this key. */
  reaching(key: DnKey): Dn[] {
    const reaches = ({ base, scope }: MemberUrl): boolean =>
      isAtOrBelow(base.key, key) || isInScope(key, base.key, scope);
    return [...this.groups.values()].filter(({ urls }) => urls.some(reaches)).map(({ dn }) => dn);
  }

  atOrBelow(base: DnKey): Dn[] {
    return [...this.groups.values()].map(({ dn }) => dn).filter(({ key }) => isAtOrBelow(key, base));
  }

  clear(): void {
    this.groups.clear();
    this.byBase.clear();
    this.bytes = 0;
  }

  private add(group: DynamicGroup): void {
    if (this.bytes + bytesOf(group) > this.maxBytes) return void this.onFull();
    this.bytes += bytesOf(group);
    this.groups.set(group.dn.text, group);
    for (const { base } of group.urls) this.byBase.set(base.key, (this.byBase.get(base.key) ?? new Set()).add(group));
  }

  private delete(group: DynamicGroup): void {
    this.bytes -= bytesOf(group);
    this.groups.delete(group.dn.text);
    for (const { base } of group.urls) {
      const others = this.byBase.get(base.key);
      others?.delete(group);
      if (others?.size === 0) this.byBase.delete(base.key);
    }
  }
}

function bytesOf({ dn, urls }: DynamicGroup): number {
  return urls.reduce((sum, { text }) => sum + URL_BYTES + BYTES_PER_CHARACTER * text.length, 2 * dn.text.length);
}
