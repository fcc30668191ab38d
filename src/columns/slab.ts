import type { PagePool } from "./page-pool.js";

const MAX_PAGE_BYTES = 2 ** 20;

/** A stack of chunks of one size. It has no holes, so all its pages but the last are full. */
export class Slab {
  /** Where the top chunk is. */
  topPage = 0;
  topOffset = 0;
  private chunkCount = 0;
  private readonly pages: number[] = [];
  /** An emptied page, kept so that alternating pushes and pops at a page boundary do not allocate each time. */
  private sparePage: number | undefined;

  constructor(
    private readonly chunkBytes: number,
    private readonly pool: PagePool,
  ) {}

  push(): void {
    this.topOffset += this.chunkBytes;
    if (this.chunkCount === 0 || this.topOffset === this.pool.get(this.topPage).length) {
      this.topPage = this.sparePage ?? this.pool.allocate(this.nextPageBytes());
      this.sparePage = undefined;
      this.topOffset = 0;
      this.pages.push(this.topPage);
    }
    this.chunkCount++;
  }

  pop(): void {
    this.chunkCount--;
    if (this.topOffset === 0) this.leavePage();
    this.topOffset -= this.chunkBytes;
  }

  private leavePage(): void {
    if (this.sparePage !== undefined) this.pool.free(this.sparePage);
    this.sparePage = undefined;
    if (this.chunkCount < 16) this.pool.free(this.topPage);
    else this.sparePage = this.topPage;
    this.pages.pop();
    this.topPage = this.pages.at(-1) ?? 0;
    this.topOffset = this.pool.get(this.topPage).length;
  }

  /**
   * A new page is about a sixteenth of the slab, so the unused part of the last page stays a small share of the total.
   */
  private nextPageBytes(): number {
    const chunks = Math.min(this.chunkCount / 16, MAX_PAGE_BYTES / this.chunkBytes);
    return Math.max(1, Math.floor(chunks)) * this.chunkBytes;
  }
}
