import { LRUCache } from "lru-cache";
import { messageOf } from "../errors.ts";
import { checkTextLimit, type Limits } from "../limits.ts";
import { compile } from "./compile.ts";
import { asCondition } from "./logic.ts";
import { Scope, type PredicateInput } from "./scope.ts";
import { parse } from "./syntax.ts";

/** A compiled `where`. */
export interface Predicate {
  /** The variables and bare names that it reads. */
  readonly names: ReadonlySet<string>;
  /** Never throws. Only `true` matches; `error` says why there was neither true nor false. */
  evaluate(input: PredicateInput): { matched: boolean; error?: string };
}

function build(source: string): Predicate {
  const names = new Set<string>();
  const test = asCondition(compile(parse(source), { depth: 0, locals: [], names }));
  return {
    names,
    evaluate(input) {
      try {
        const result = test(new Scope(input));
        return typeof result === "boolean" ? { matched: result } : { matched: false, error: result.reason };
      } catch (thrown) {
        return { matched: false, error: messageOf(thrown) };
      }
    },
  };
}

const predicates = new LRUCache<string, Predicate>({
  max: 256,
  maxSize: 64 * 1024,
  sizeCalculation: (_predicate, source) => source.length,
  memoMethod: build,
});

/** Compiles a `where`, or throws a `FleetError`: `invalid_predicate` with the position, or `limit_exceeded`. */
export function compilePredicate(source: string, limits: Limits): Predicate {
  checkTextLimit(limits, "whereBytes", source);
  return predicates.memo(source);
}
