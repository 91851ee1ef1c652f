import type { ASTNode } from "@marcbachmann/cel-js";
import { libraryOperation, resultType, type Template } from "./library.ts";
import type { Expression, Scope } from "./scope.ts";
import { refusal, textOf } from "./syntax.ts";
import { describe, Failure, isList, numberConversion, weightOf, type Value } from "./values.ts";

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
  const advice = conversion === undefined ? "" : ` (to use it as a number, write ${conversion}(${shown}))`;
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
    for (const value of values) if (typeof value === "string") scope.spend(weightOf(value) - 1);
    const result = operation(scope, values);
    if (!(result instanceof Failure)) scope.spend(isList(result) ? result.length : weightOf(result) - 1);
    return result;
  };
  return { type, apply };
}
