const MAX_BLOCK = 512;

/** The first index at which `reached` holds, given that it holds from there on. */
function firstReached<T>(items: readonly T[], reached: (item: T) => boolean): number {
  let low = 0;
  let high = items.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (reached(items[middle] as T)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Distinct items in order. They are kept in blocks, so a change moves one block's items and not all. */
export class SortedList<T> {
  /** No block is empty. */
  readonly #blocks: T[][] = [];
  readonly #compare: (a: T, b: T) => number;

  constructor(compare: (a: T, b: T) => number) {
    this.#compare = compare;
  }

  add(item: T): void {
    const { index, block, offset } = this.#locate((other) => this.#compare(other, item) >= 0);
    if (block.length === 0) this.#blocks.push(block);
    block.splice(offset, 0, item);
    if (block.length > MAX_BLOCK) this.#blocks.splice(index + 1, 0, block.splice(MAX_BLOCK / 2));
  }

  /** The item must be in the list. */
  delete(item: T): void {
    const { index, block, offset } = this.#locate((other) => this.#compare(other, item) >= 0);
    block.splice(offset, 1);
    if (block.length === 0) this.#blocks.splice(index, 1);
  }

  /** How many items stand before the first for which `reached` holds. */
  rank(reached: (item: T) => boolean): number {
    const { index, offset } = this.#locate(reached);
    let rank = offset;
    for (let before = 0; before < index; before++) rank += this.#blocks[before]?.length ?? 0;
    return rank;
  }

  /** Visits the items from one rank up to, and not including, another. */
  forEach(visit: (item: T) => void, from = 0, to = Infinity): void {
    let passed = 0;
    for (const block of this.#blocks) {
      const end = Math.min(block.length, to - passed);
      for (let at = Math.max(0, from - passed); at < end; at++) visit(block[at] as T);
      passed += block.length;
      if (passed >= to) return;
    }
  }

  #locate(reached: (item: T) => boolean): { index: number; block: T[]; offset: number } {
    const found = firstReached(this.#blocks, (block) => reached(block[block.length - 1] as T));
    const index = Math.max(0, Math.min(found, this.#blocks.length - 1));
    const block = this.#blocks[index] ?? [];
    return { index, block, offset: firstReached(block, reached) };
  }
}
