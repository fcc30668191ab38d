import type { Dn } from "../../../cache/record.js";
import { copyString } from "../../../ldap/copy-string.js";
import { ancestorDn, ancestorsOf, type DnKey } from "../../../ldap/dn/dn.js";

interface Move {
  readonly serial: number;
  readonly to: Dn;
  readonly isSubtree: boolean;
}

const MOVE_BYTES = 300;

/** The DN that an entry at or below `from` has once `from` has become `to`. */
export function movedDn({ text, key }: Dn, from: DnKey, to: Dn): Dn {
  const topText = ancestorDn(text, key.split(",").length - from.split(",").length);
  return { text: text.slice(0, -topText.length) + to.text, key: (key.slice(0, -from.length) + to.key) as DnKey };
}

/** The latest renames and moves. refint follows them in a group with no event, so a snapshot has the former DNs. */
export class MoveLog {
  /** The serial of the last move. */
  lastSerial = 0;
  /** Moves up to this serial have been forgotten. */
  forgottenSerial = 0;
  /** By the old DN, oldest first. */
  private readonly moves = new Map<DnKey, Move[]>();
  private bytes = 0;

  constructor(private readonly maxBytes: number) {}

  add(from: DnKey, { text, key }: Dn, isSubtree: boolean, serial: number): void {
    const bytes = MOVE_BYTES + from.length + key.length + text.length;
    if (this.bytes + bytes > this.maxBytes) this.clear();
    const moves = this.moves.get(from) ?? [];
    moves.push({ serial, to: { text: copyString(text), key: copyString(key) as DnKey }, isSubtree });
    this.moves.set(copyString(from) as DnKey, moves);
    this.bytes += bytes;
    this.lastSerial = serial;
  }

  /** Where the entry that had this DN at `since` is now. Undefined if it has not moved. */
  follow(start: Dn, since: number): { readonly dn: Dn; readonly wasInSubtree: boolean } | undefined {
    let [dn, wasInSubtree] = [start, false];
    for (let next = this.nextMove(dn.key, since); next !== undefined; next = this.nextMove(dn.key, next.serial)) {
      dn = movedDn(dn, next.from, next.to);
      wasInSubtree ||= next.isSubtree;
    }
    return dn === start ? undefined : { dn, wasInSubtree };
  }

  clear(): void {
    this.moves.clear();
    this.bytes = 0;
    this.forgottenSerial = this.lastSerial;
  }

  private nextMove(key: DnKey, since: number): (Move & { readonly from: DnKey }) | undefined {
    if (this.lastSerial <= since) return undefined;
    let first: (Move & { readonly from: DnKey }) | undefined;
    for (const from of [key, ...ancestorsOf(key)]) {
      const move = this.moves.get(from)?.find(({ serial, isSubtree }) => serial > since && (isSubtree || from === key));
      if (move !== undefined && move.serial < (first?.serial ?? Infinity)) first = { ...move, from };
    }
    return first;
  }
}
