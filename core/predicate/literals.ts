import { evaluate, type ASTNode } from "@marcbachmann/cel-js";
import { strict, type Operand } from "./operations.ts";
import type { Expression } from "./scope.ts";
import { refusal } from "./syntax.ts";
import { describe, Failure, fitsInt, weightOf, type Value } from "./values.ts";

const constant = (type: string, value: Value): Expression => ({ type, run: () => value });

/** Refuses the literals on which the library's answers differ from CEL's. */
export function compileLiteral(node: ASTNode, value: Value): Expression {
  if (value === null) return constant("null", null);
  if (typeof value === "string") return constant("string", value);
  if (typeof value === "boolean") return constant("bool", value);
  if (typeof value === "bigint") {
    if (fitsInt(value)) return constant("int", value);
    throw refusal(node, 'this number does not fit in a 64-bit int. Compare it as text, as in string(serial) == "…".');
  }
  if (typeof value === "number") {
    if (Math.abs(value) !== 2 ** 63) return constant("double", value);
    throw refusal(node, "a double this near 2^63 cannot be compared exactly with an int. Write a whole number.");
  }
  if (ArrayBuffer.isView(value)) throw refusal(node, "JSON has no bytes. Write the text without the b.");
  throw refusal(node, "JSON has no unsigned numbers. Write the number without the u.");
}

const TYPE_NAMES = new Set(["bool", "int", "double", "string", "list", "map", "null_type"]);

/** The type that a name stands for beside `type(…)`. Anywhere else, `map` and the others are fields like any other. */
export function compileTypeName(name: string): Expression | undefined {
  return TYPE_NAMES.has(name) ? constant("type", evaluate(name) as Value) : undefined;
}

export function compileList(items: Operand[]): Expression {
  if (items.some(({ node }) => node.op !== "value")) return strict("list", items, (_scope, values) => values);
  return constant(
    "list",
    items.map(({ node }) => node.args),
  );
}

const KEY_RULE = "the key of a map must be text, a whole number, true or false";

/** `parts` holds each key followed by its value. The library's own maps drop `constructor` and turn 1 into "1". */
export function compileMap(parts: Operand[]): Expression {
  const badKey = parts.find(({ type }, at) => at % 2 === 0 && !/^(dyn|string|int|bool)$/.test(type));
  if (badKey) throw refusal(badKey.node, `${KEY_RULE}.`);
  return strict("map", parts, (scope, values) => {
    const map = new Map<Value, Value>();
    for (let at = 0; at < values.length; at += 2) {
      const key = values[at] ?? null;
      if (typeof key === "object" || typeof key === "number")
        return new Failure(`Got ${describe(key)}, but ${KEY_RULE}.`);
      scope.spend(weightOf(key));
      if (map.has(key)) return new Failure(`A map has ${describe(key)} as a key twice.`);
      map.set(key, values[at + 1] ?? null);
    }
    return map;
  });
}
