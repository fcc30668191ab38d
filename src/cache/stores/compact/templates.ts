import { IntColumn, Table } from "../../../columns/column.js";
import { RowPool } from "../../../columns/row-pool.js";
import { sampleOf, shapeOf } from "./shape.js";

export interface Template {
  readonly number: number;
  /** The hash, from a `Shape`, of the entries that it is for. */
  readonly hash: number;
  readonly bytes: Uint8Array;
  userCount: number;
}

/** When a hash gets a template: once so many entries have lacked one, and while the level has fewer than so many. */
interface Admission {
  readonly sightings: number;
  readonly maxTemplates: number;
}

export const MAX_TEMPLATES = 1024;
/** Such a template saves only a little more than that of the classes, so it needs more entries to pay for itself. */
const BY_NAMES: Admission = { sightings: 16, maxTemplates: 768 };
const BY_CLASSES: Admission = { sightings: 4, maxTemplates: MAX_TEMPLATES };
/** A template's objects on the heap, and its places in `byHash` and `byNumber`. */
const OBJECT_BYTES = 320;
const SIGHTING_ROWS = 1024;

/**
 * The templates of one level. Entries with the same attribute names share one. Optional attributes make many such lists
 * rare, so those entries share one by their object classes instead.
 */
export class Templates {
  memoryBytes = 0;
  private readonly byHash = new Map<number, Template>();
  private readonly byNumber: (Template | undefined)[] = [];
  private readonly numbers = new RowPool();

  /** Counts the entries for hashes that have no template. Hashes displace each other, so only frequent ones get far. */
  private readonly sightings = new Table(3);
  private readonly sightedHashes = new IntColumn(this.sightings);
  private readonly sightingCounts = new IntColumn(this.sightings);
  private readonly lastSightedDns = new IntColumn(this.sightings);

  get size(): number {
    return this.byHash.size;
  }

  get(number: number): Template {
    return this.byNumber[number] as Template;
  }

  /** The template for an entry, if there is one or it is time to make one. The caller must `release` it. */
  acquire(encoded: Uint8Array): Template | undefined {
    const { dn, names, classes } = shapeOf(encoded);
    const template =
      this.findOrAdmit(names, BY_NAMES, dn, encoded) ?? this.findOrAdmit(classes, BY_CLASSES, dn, encoded);
    if (template !== undefined) template.userCount++;
    return template;
  }

  release(template: Template): void {
    if (--template.userCount > 0) return;
    this.byHash.delete(template.hash);
    this.byNumber[template.number] = undefined;
    this.numbers.release(template.number);
    this.memoryBytes -= OBJECT_BYTES + template.bytes.length;
  }

  private findOrAdmit(hash: number, admission: Admission, dn: number, encoded: Uint8Array): Template | undefined {
    const found = this.byHash.get(hash);
    if (found !== undefined || this.size >= admission.maxTemplates) return found;
    if (!this.isSightedEnough(hash, dn, admission.sightings)) return undefined;
    const template = { number: this.numbers.take(), hash, bytes: sampleOf(encoded), userCount: 0 };
    this.byHash.set(hash, template);
    this.byNumber[template.number] = template;
    this.memoryBytes += OBJECT_BYTES + template.bytes.length;
    return template;
  }

  /** An entry that is put again and again counts once, since it would have nobody to share a template with. */
  private isSightedEnough(hash: number, dn: number, needed: number): boolean {
    const row = 1 + ((hash >>> 0) % SIGHTING_ROWS);
    if (this.sightedHashes.get(row) !== hash) this.sightingCounts.set(row, 1);
    else if (this.lastSightedDns.get(row) !== dn) this.sightingCounts.add(row, 1);
    this.sightedHashes.set(row, hash);
    this.lastSightedDns.set(row, dn);
    if (this.sightingCounts.get(row) < needed) return false;
    this.sightingCounts.set(row, 0);
    return true;
  }
}
