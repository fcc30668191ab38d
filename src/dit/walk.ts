import { NONE } from "../columns/column.js";
import type { DnTree, Node } from "./dn-tree.js";

/** A position in a walk, with enough information to continue even if its node is removed. */
interface Bookmark {
  readonly node: Node;
  readonly serial: number;
  readonly before: Node;
  readonly beforeSerial: number;
}

/**
 * Yields `base` and the nodes below it, a parent before its children and siblings oldest first.
 * It goes below a node only if `goesBelow` says so.
 *
 * The tree may change between any two steps. A node that stays is yielded once, a node that has
 * left is not yielded, and neither is one added since the walk began: so no DN comes twice.
 * The tree does not know of its walks, and an abandoned one costs nothing.
 */
export function* walk(tree: DnTree, base: Node, goesBelow?: (node: Node) => boolean): Generator<Node, void> {
  if (base === NONE) return;
  const newestSerial = tree.lastSerial;
  const branch = tree.branchOf(base);
  const path = [bookmark(tree, base)];
  let { detachCount } = tree;

  for (let here = path[0]; here !== undefined; here = path.at(-1)) {
    yield here.node;

    if (detachCount !== tree.detachCount) {
      detachCount = tree.detachCount;
      const cut = path.findIndex((step) => !stillExists(tree, step));
      if (cut === 0 || tree.branchOf(base) !== branch) return;
      if (cut > 0) path.length = cut + 1;
    }

    const canDescend = here === path.at(-1) && stillExists(tree, here) && (goesBelow?.(here.node) ?? true);
    let next = canDescend ? tree.firstChildOf(here.node) : NONE;
    while (next === NONE || tree.serialOf(next) > newestSerial) {
      const finished = path.pop();
      const parent = path.at(-1);
      if (finished === undefined || parent === undefined) return;
      next = stillExists(tree, parent) ? siblingAfter(tree, finished, parent.node) : NONE;
    }
    path.push(bookmark(tree, next));
  }
}

/** Yields the immediate children of `parent`, with the same guarantees as `walk`. */
export function* walkChildren(tree: DnTree, parent: Node): Generator<Node, void> {
  for (const node of walk(tree, parent, (above) => above === parent)) if (node !== parent) yield node;
}

function bookmark(tree: DnTree, node: Node): Bookmark {
  const before = tree.siblingBefore(node);
  return { node, serial: tree.serialOf(node), before, beforeSerial: tree.serialOf(before) };
}

function stillExists(tree: DnTree, { node, serial }: Bookmark): boolean {
  return tree.serialOf(node) === serial;
}

function siblingAfter(tree: DnTree, mark: Bookmark, parent: Node): Node {
  if (stillExists(tree, mark)) return tree.siblingAfter(mark.node);
  const beforeExists = mark.before !== NONE && tree.serialOf(mark.before) === mark.beforeSerial;
  let sibling = beforeExists ? mark.before : tree.firstChildOf(parent);
  while (sibling !== NONE && tree.serialOf(sibling) < mark.serial) sibling = tree.siblingAfter(sibling);
  return sibling;
}
