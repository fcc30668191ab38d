import type { IntColumn } from "../../columns/column.js";
import type { Links } from "../../columns/row-list.js";
import type { Slot } from "../index/slot.js";
import type { PolicyName } from "../settings.js";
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

export function createPolicy(name: PolicyName, { links, marks, hashOf }: PolicyColumns): Policy {
  switch (name) {
    case "fifo":
      return new Fifo(links);
    case "lru":
      return new Lru(links);
    case "s3_fifo":
      return new S3Fifo(links, marks, hashOf);
  }
}
