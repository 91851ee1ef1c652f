import { Environment, EvaluationError } from "@marcbachmann/cel-js";
import { messageOf } from "../errors.ts";
import type { Scope } from "./scope.ts";
import { describe, Failure, fitsInt, isList, isMap, type Value } from "./values.ts";
import { headOf } from "../text.ts";

/** An operator or a call, as CEL text over the operands' names. */
export type Template = (operands: string[]) => string;

const environment = new Environment({ unlistedVariablesAreDyn: true, homogeneousAggregateLiterals: false });

const ARITHMETIC: Record<string, (left: number, right: number) => number> = {
  "+": (left, right) => left + right,
  "-": (left, right) => left - right,
  "*": (left, right) => left * right,
  "/": (left, right) => left / right,
};
for (const [operator, apply] of Object.entries(ARITHMETIC)) {
  for (const signature of [`int ${operator} double: double`, `double ${operator} int: double`]) {
    environment.registerOperator(signature, (left, right) => apply(Number(left), Number(right)));
  }
}

/** For each type, a variable that stands for any value of it while an operation is type-checked. */
const STAND_INS = new Map(
  [
    "bool",
    "int",
    "double",
    "string",
    "list",
    "map",
    "null",
    "type",
    "google.protobuf.Timestamp",
    "google.protobuf.Duration",
  ].map((type, index) => [type, `typed${index}`]),
);
for (const [type, name] of STAND_INS) environment.registerVariable(name, type);

/** The type of an operation's result, or undefined if it takes no operands of these types. */
export function resultType(template: Template, operandTypes: string[]): string | undefined {
  const { type } = environment.check(template(operandTypes.map((type) => STAND_INS.get(type) ?? "untyped")));
  return type?.replace(/<.*/, "");
}

const NO_ENTRIES = new Map<Value, Value>();

/**
 * The library keeps a type for ever for each shape of nested value that it sees. No operation that it runs for us
 * looks inside a map or a nested list, so it gets a stand-in of the same kind.
 */
function flat(value: Value | undefined): Value | undefined {
  if (typeof value !== "object") return value;
  if (isMap(value)) return NO_ENTRIES;
  return isList(value) && typeof value[0] === "object" ? [null] : value;
}

/** The library builds an `Error` with a stack trace for each failure. */
const STEPS_PER_ERROR = 100;

/**
 * The library's implementation of one operation on up to three values. It is never given a whole predicate, because
 * it cannot count steps. `mismatch` explains operands of the wrong type.
 */
export function libraryOperation(
  template: Template,
  shown: string,
  mismatch: (operands: Value[]) => string,
): (scope: Scope, operands: Value[]) => Value | Failure {
  const program = environment.parse(template(["a", "b", "c"]));
  return (scope, operands) => {
    try {
      const result = program({ a: flat(operands[0]), b: flat(operands[1]), c: flat(operands[2]) }) as Value;
      if (typeof result !== "bigint" || fitsInt(result)) return result;
      return new Failure(`${shown} does not fit in a 64-bit int. Use double(…).`);
    } catch (error) {
      scope.spend(STEPS_PER_ERROR);
      const known = error instanceof EvaluationError;
      if (known && error.code.endsWith("_overload")) return new Failure(mismatch(operands));
      const cause = headOf(known ? error.summary : messageOf(error), 100);
      return new Failure(`${shown} failed on ${operands.map(describe).join(" and ")}: ${cause}.`);
    }
  };
}
