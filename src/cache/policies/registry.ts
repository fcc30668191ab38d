import type { IntColumn } from "../../columns/column.js";
import type { Links } from "../../columns/row-list.js";
import type { Slot } from "../index/slot.js";
import { Fifo } from "./fifo.js";
import { Lru } from "./lru.js";
import type { Policy } from "./policy.js";
import { S3Fifo } from "./s3-fifo.js";

/** A slot is in one level, so the policies of all levels can share their columns. */
export interface PolicyColumns {
  readonly links: Links;
  readonly marks: IntColumn;
  readonly hashOf: (slot: Slot) => number;
}

/** The eviction policies, by their names in the configuration. */
const FACTORIES = {
  fifo: ({ links }: PolicyColumns): Policy => new Fifo(links),
  lru: ({ links }: PolicyColumns): Policy => new Lru(links),
  s3_fifo: ({ links, marks, hashOf }: PolicyColumns): Policy => new S3Fifo(links, marks, hashOf),
};

export type PolicyName = keyof typeof FACTORIES;
export const POLICY_NAMES = Object.keys(FACTORIES) as readonly PolicyName[];

export function createPolicy(name: PolicyName, columns: PolicyColumns): Policy {
  return FACTORIES[name](columns);
}
