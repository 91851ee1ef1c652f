import type { ASTNode } from "@marcbachmann/cel-js";
import { libraryOperation, resultType, type Template } from "./library.ts";
import type { Expression, Scope } from "./scope.ts";
import { refusal, textOf } from "./syntax.ts";
import {
  describe,
  entryOf,
  Failure,
  isList,
  isMap,
  isNumber,
  numberConversion,
  weightOf,
  type Value,
} from "./values.ts";

/** An expression with the syntax that it came from. */
export interface Operand extends Expression {
  readonly node: ASTNode;
}

export type Apply = (scope: Scope, values: Value[]) => Value | Failure;

/** An expression that needs the values of all its operands, and fails with the first that fails. */
export function strict(type: string, operands: Expression[], apply: Apply): Expression {
  const run = (scope: Scope): Value | Failure => {
    scope.spend(1 + operands.length);
    const values: Value[] = [];
    for (const operand of operands) {
      const value = operand.run(scope);
      if (value instanceof Failure) return value;
      values.push(value);
    }
    return apply(scope, values);
  };
  return { type, run };
}

/** Says what an operand is, and how to make a number of it if it is text that spells one. */
export function explainOperand(shown: string, value: Value): string {
  const conversion = numberConversion(value);
  const advice =
    conversion === undefined ? "" : ` (labels are always text; for a number, write ${conversion}(${shown}))`;
  return `${shown} is ${describe(value)}${advice}`;
}

/** Type-checks an operation, and gives the library's implementation of it, charged by the size of its values. */
export function checkedOperation(
  node: ASTNode,
  template: Template,
  operands: Operand[],
): { type: string; apply: Apply } {
  const types = operands.map(({ type }) => type);
  const type = resultType(template, types);
  if (type === undefined) {
    const shapes = types.map((name) => (name === "dyn" ? "…" : name.replace("google.protobuf.", "").toLowerCase()));
    throw refusal(node, `there is no ${template(shapes)}. Check the operands, or convert with int(…) or string(…).`);
  }
  const shown = textOf(node);
  const names = operands.map(({ node }) => (node.op === "value" ? undefined : textOf(node)));
  const operation = libraryOperation(template, shown, (values) => {
    const facts = values.flatMap((value, at) => (names[at] === undefined ? [] : explainOperand(names[at], value)));
    return `${shown} cannot be evaluated: ${facts.join(" and ")}.`;
  });
  const apply: Apply = (scope, values) => {
    for (const value of values) scope.spend(weightOf(value) - 1);
    const result = operation(scope, values);
    if (!(result instanceof Failure)) scope.spend(weightOf(result) - 1);
    return result;
  };
  return { type, apply };
}

const isDouble = ({ type }: Operand): boolean => type === "double";

function checkDivision(left: Operand, right: Operand): void {
  if (isDouble(left) || isDouble(right) || (left.node.op === "call" && left.node.args[0] === "int")) return;
  const dividend = textOf(left.node);
  const divisor = /^(value|id|\.|\[\]|r?call)$/.test(right.node.op) ? textOf(right.node) : `(${textOf(right.node)})`;
  throw refusal(
    left.node,
    `this division would drop the fraction whenever both sides are whole. Write double(${dividend}) / ${divisor} ` +
      `to keep the fraction, or int(${dividend}) / ${divisor} to drop it.`,
  );
}

const memberSets = new WeakMap<object, ReadonlySet<Value>>();

/** `text in list` by a set that is built once, since a list of ids in `bindings` is tested for every device. */
function hasText(list: readonly Value[], text: string): boolean {
  let members = memberSets.get(list);
  if (members === undefined) memberSets.set(list, (members = new Set(list)));
  return members.has(text);
}

/** CEL says that "3" is not 3. For a label, which cannot be a number, that answer would only hide a mistake. */
function labelAgainstNumber(scope: Scope, label: Operand, text: Value, other: Value): Failure | undefined {
  if (typeof text !== "string" || !isNumber(other) || label.isLabel?.(scope) !== true) return undefined;
  const shown = textOf(label.node);
  return new Failure(
    `${shown} is a label, so it is ${describe(text)} and never a number. ` +
      `Write ${numberConversion(text) ?? "int"}(${shown}), or compare it with text in quotes.`,
  );
}

export function compileBinary(node: ASTNode, left: Operand, right: Operand): Expression {
  const { op } = node;
  const operands = [left, right];
  if (op === "/") checkDivision(left, right);
  // The library's checker refuses `1 == 1.0`, which is true when the numbers come from data.
  const mixesNumbers = (op === "==" || op === "!=") && operands.every(({ type }) => /^(int|double)$/.test(type));
  const checked = mixesNumbers ? [{ ...left, type: "dyn" }, right] : operands;
  const { type, apply } = checkedOperation(node, ([a, b]) => `${a} ${op} ${b}`, checked);
  if (op === "==" || op === "!=") {
    return strict(type, operands, (scope, values) => {
      const [a, b] = values as [Value, Value];
      return labelAgainstNumber(scope, left, a, b) ?? labelAgainstNumber(scope, right, b, a) ?? apply(scope, values);
    });
  }
  if (op !== "in") return strict(type, operands, apply);
  return strict(type, operands, (scope, values) => {
    const [item, whole] = values as [Value, Value];
    if (typeof item === "string") scope.spend(weightOf(item));
    if (isMap(whole)) return entryOf(whole, item) !== undefined;
    if (!isList(whole) || typeof item !== "string") return apply(scope, values);
    return hasText(whole, item) || (labelAgainstNumber(scope, left, item, whole[0] ?? null) ?? false);
  });
}
