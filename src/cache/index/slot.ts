import type { Node } from "../../dit/dn-tree.js";

/** A node of the cache's tree that holds an entry. Every part of the cache knows the entry by this row. */
export type Slot = Node;
