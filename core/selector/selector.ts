import type { Glob } from "./glob.ts";

export type Scope = "device_only" | "device_function" | "function_only" | "device_event" | "event_only";

/** Holds when any of its literals or globs matches; if negated, when none does. */
export interface Term {
  /** The label that it tests. Left out, it tests the id or name. */
  readonly key?: string;
  readonly negated: boolean;
  readonly literals: ReadonlySet<string>;
  readonly globs: readonly Glob[];
}

/** What stands in one pair of parentheses. All terms must hold. */
export interface Filter {
  readonly terms: readonly Term[];
  /** True for `()`, which matches as `(*)` does but may be an unset shell variable. */
  readonly empty: boolean;
}

export interface Selector {
  readonly text: string;
  readonly scope: Scope;
  /** Matches every device if the text has no `device(…)`. */
  readonly device: Filter;
  readonly member?: { readonly axis: "function" | "event"; readonly filter: Filter };
}
