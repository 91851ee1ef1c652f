import { createHash } from "node:crypto";

export interface Random {
  /** A whole number from 0 up to, and not including, `bound`. */
  below(bound: number): number;
  pick<Item>(items: readonly Item[]): Item;
}

/** The same seed gives the same choices. */
export function seeded(seed: string): Random {
  let drawn = 0;
  const below = (bound: number) => createHash("sha256").update(`${seed}/${drawn++}`).digest().readUInt32BE() % bound;
  return { below, pick: (items) => items[below(items.length)] };
}
