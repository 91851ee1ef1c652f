// The functions that a query has and `where` lacks. Devices evaluate `where`, so it cannot gain any.
import type { ASTNode } from "@marcbachmann/cel-js";
import { parseDuration } from "../duration.ts";
import { explainOperand, strict, type Operand } from "../predicate/operations.ts";
import type { Expression } from "../predicate/scope.ts";
import { refusal, textOf } from "../predicate/syntax.ts";
import { Failure, fromJson, isNumber, type Value } from "../predicate/values.ts";

const MOST_DIGITS = 15;

export function numberIn(node: ASTNode | undefined): number | undefined {
  return node?.op === "value" && isNumber(node.args) ? Number(node.args) : undefined;
}

function ofNumber(name: string, operand: Operand, apply: (amount: number) => number): Expression {
  const shown = textOf(operand.node);
  return strict("dyn", [operand], (_scope, [value = null]): Value | Failure =>
    isNumber(value)
      ? fromJson(apply(Number(value)))
      : new Failure(`${name} needs a number, but ${explainOperand(shown, value)}.`),
  );
}

function compileRound(node: ASTNode, [operand, places, ...extra]: Operand[]): Expression {
  const digits = places ? numberIn(places.node) : 0;
  if (!operand || extra.length > 0 || digits === undefined || !Number.isInteger(digits) || digits > MOST_DIGITS)
    throw refusal(node, `round takes a number and up to ${MOST_DIGITS} digits, as in round(avg(status.battery), 1).`);
  return ofNumber("round", operand, (amount) => Number(amount.toFixed(digits)));
}

function widthIn(node: ASTNode | undefined): number | undefined {
  try {
    return node?.op === "value" && typeof node.args === "string" ? parseDuration(node.args) / 1000 : numberIn(node);
  } catch {
    return undefined;
  }
}

function compileBucket(node: ASTNode, [operand, size, ...extra]: Operand[]): Expression {
  const width = widthIn(size?.node);
  if (!operand || extra.length > 0 || !width)
    throw refusal(node, 'bucket takes a number and a width, as in bucket(ts, "5m") or bucket(status.battery, 10).');
  // In binary, 0.3 / 0.1 is just below 3.
  const tidy = (amount: number): number => (Number.isInteger(width) ? amount : Number(amount.toPrecision(MOST_DIGITS)));
  return ofNumber("bucket", operand, (amount) => tidy(Math.floor(tidy(amount / width)) * width));
}

/** By their names in lower case. */
export const FUNCTIONS: ReadonlyMap<string, (node: ASTNode, operands: Operand[]) => Expression> = new Map([
  ["round", compileRound],
  ["bucket", compileBucket],
]);
