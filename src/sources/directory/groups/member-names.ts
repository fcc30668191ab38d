import { constants, deflateRawSync, inflateRawSync } from "node:zlib";
import { keyOrNone } from "../../../ldap/dn/dn.js";
import type { Schema } from "../../../ldap/schema/schema.js";
import { OPTIONAL_UID } from "../../../ldap/schema/standard-rules.js";
import type { Steps } from "../../../runtime/async/slice-scheduler.js";
import type { Member } from "./member-set.js";

/** A block is compressed or expanded without a pause. */
const MEMBERS_PER_BLOCK = 1000;
const BLOCK_BYTES = 80;

/** Undefined if the value of a group's attribute is not a DN. */
export function parseMember(value: string, schema: Schema): Member | undefined {
  const text = value.replace(OPTIONAL_UID, "");
  const key = keyOrNone(text, schema);
  return key === undefined ? undefined : { text, key, value };
}

/** The DNs of a group's members. They mostly differ in a few characters, so compression leaves a few bytes of each. */
export class MemberNames {
  readonly bytes: number;

  /** A block has one character for each byte, since a small buffer would keep zlib's large one alive. */
  private constructor(private readonly blocks: readonly string[]) {
    this.bytes = blocks.reduce((sum, { length }) => sum + BLOCK_BYTES + length, 0);
  }

  static *of(members: readonly Member[]): Steps<MemberNames> {
    const blocks: string[] = [];
    for (let at = 0; at < members.length; at += MEMBERS_PER_BLOCK) {
      const values = members.slice(at, at + MEMBERS_PER_BLOCK).map(({ text, value = text }) => value);
      blocks.push(deflateRawSync(JSON.stringify(values), { level: constants.Z_BEST_SPEED }).toString("latin1"));
      yield;
    }
    return new MemberNames(blocks);
  }

  *read(schema: Schema): Generator<Member, void> {
    for (const block of this.blocks) {
      const values = JSON.parse(inflateRawSync(Buffer.from(block, "latin1")).toString()) as string[];
      for (const value of values) {
        const member = parseMember(value, schema);
        if (member !== undefined) yield member;
      }
    }
  }
}
