import type { Operand } from "./operations.ts";
import type { Expression, Scope } from "./scope.ts";
import { refusal, textOf } from "./syntax.ts";
import { describe, Failure, isList, isMap, type Value } from "./values.ts";

type Condition = (scope: Scope) => boolean | Failure;

/** Requires true or false of an operand: now if its type is known, else when it runs. */
export function asCondition({ node, type, run }: Operand): Condition {
  const shown = textOf(node);
  const advice = "Compare it with something, as in battery > 30.";
  if (type !== "bool" && type !== "dyn") throw refusal(node, `${shown} is never true or false. ${advice}`);
  return (scope) => {
    scope.spend(1);
    const value = run(scope);
    if (typeof value === "boolean" || value instanceof Failure) return value;
    return new Failure(`${shown} is ${describe(value)}, not true or false. ${advice}`);
  };
}

/** `||` if `decisive` is true, else `&&`. As in all CEL, either side can decide, even if the other fails. */
export function compileJunction(decisive: boolean, left: Operand, right: Operand): Expression {
  const [runLeft, runRight] = [asCondition(left), asCondition(right)];
  const run: Condition = (scope) => {
    const first = runLeft(scope);
    if (first === decisive) return decisive;
    const second = runRight(scope);
    return second === decisive || typeof first === "boolean" ? second : first;
  };
  return { type: "bool", run };
}

export function compileChoice(condition: Operand, ifTrue: Operand, ifFalse: Operand): Expression {
  const test = asCondition(condition);
  const run = (scope: Scope): Value | Failure => {
    const holds = test(scope);
    return holds instanceof Failure ? holds : (holds ? ifTrue : ifFalse).run(scope);
  };
  return { type: ifTrue.type === ifFalse.type ? ifTrue.type : "dyn", run };
}

type Loop = (scope: Scope, items: Iterable<Value>) => Value | Failure;

function quantifier(slot: number, test: Condition, decisive: boolean): Loop {
  return (scope, items) => {
    let failure: Failure | undefined;
    for (const item of items) {
      scope.locals[slot] = item;
      const holds = test(scope);
      if (holds === decisive) return decisive;
      if (holds instanceof Failure) failure ??= holds;
    }
    return failure ?? !decisive;
  };
}

function collector(slot: number, filter?: Operand, transform?: Operand): Loop {
  const test = filter && asCondition(filter);
  return (scope, items) => {
    const results: Value[] = [];
    for (const item of items) {
      scope.spend(1);
      scope.locals[slot] = item;
      const kept = test ? test(scope) : true;
      if (kept instanceof Failure) return kept;
      if (!kept) continue;
      const result = transform ? transform.run(scope) : item;
      if (result instanceof Failure) return result;
      results.push(result);
    }
    return results;
  };
}

function loopOf(name: string, slot: number, body: Operand, transform?: Operand): Loop {
  if (name === "all" || name === "exists") return quantifier(slot, asCondition(body), name === "exists");
  if (name === "map" && !transform) return collector(slot, undefined, body);
  const collect = collector(slot, body, transform);
  if (name !== "exists_one") return collect;
  return (scope, items) => {
    const found = collect(scope, items);
    return isList(found) ? found.length === 1 : found;
  };
}

export const LOOPS: ReadonlySet<string> = new Set(["all", "exists", "exists_one", "filter", "map"]);

/** One of `LOOPS` over a list's items or a map's keys, each of which is put in `scope.locals[slot]`. */
export function compileLoop(
  name: string,
  slot: number,
  range: Operand,
  body: Operand,
  transform?: Operand,
): Expression {
  const shown = textOf(range.node);
  if (!/^(dyn|map|list)$/.test(range.type)) throw refusal(range.node, `${name} needs a list or a map.`);
  const loop = loopOf(name, slot, body, transform);
  const run = (scope: Scope): Value | Failure => {
    scope.spend(1);
    const items = range.run(scope);
    if (items instanceof Failure) return items;
    if (isList(items)) return loop(scope, items);
    if (isMap(items)) return loop(scope, items.keys());
    return new Failure(`${name} needs a list or a map, but ${shown} is ${describe(items)}.`);
  };
  return { type: name === "map" || name === "filter" ? "list" : "bool", run };
}
