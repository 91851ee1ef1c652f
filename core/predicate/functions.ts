import type { ASTNode } from "@marcbachmann/cel-js";
import type { Template } from "./library.ts";
import { checkedOperation, explainOperand, strict, type Apply, type Operand } from "./operations.ts";
import { compilePattern, matches } from "./patterns.ts";
import type { Expression } from "./scope.ts";
import { refusal, textOf } from "./syntax.ts";
import { describe, Failure, isList, isMap, weightOf, type Value } from "./values.ts";

/** Wraps the library's function where it alone would be too slow, too lenient, or differ between machines. */
type Guard = (apply: Apply, shown: string) => Apply;

const unguarded: Guard = (apply) => apply;

/** For work that can grow with the product of the first two operands' sizes. */
const quadratic: Guard = (apply) => (scope, values) => {
  scope.spend(weightOf(values[0] ?? null) * weightOf(values[1] ?? null));
  return apply(scope, values);
};

const STEPS_PER_TIME_ZONE = 2_000;

const zoned: Guard = (apply) => (scope, values) => {
  if (values.length > 1) scope.spend(STEPS_PER_TIME_ZONE);
  return apply(scope, values);
};

const sized: Guard = (apply) => (scope, values) => {
  const [value] = values;
  if (isList(value)) return BigInt(value.length);
  return isMap(value) ? BigInt(value.size) : apply(scope, values);
};

/** Lets text through only if it has this form. */
function parsing(form: RegExp, example: string, tidy = (text: string): string => text): Guard {
  return (apply, shown) => (scope, values) => {
    const [text] = values;
    if (typeof text !== "string") return apply(scope, values);
    if (text.length <= 64 && form.test(text)) return apply(scope, [tidy(text)]);
    return new Failure(`${shown} needs text such as ${example}, and got ${describe(text)}.`);
  };
}

const named = (names: string, guard: Guard): [string, Guard][] => names.split(" ").map((name) => [name, guard]);

const FUNCTIONS = new Map<string, Guard>([
  ["dyn", () => (_scope, values) => values[0] ?? null],
  ...named("bool double string type startsWith endsWith lowerAscii upperAscii trim substring", unguarded),
  ...named("contains indexOf lastIndexOf split join", quadratic),
  ...named("getFullYear getMonth getDate getDayOfMonth getDayOfWeek getDayOfYear", zoned),
  ...named("getHours getMinutes getSeconds getMilliseconds", zoned),
  ["size", sized],
  ["int", parsing(/^[+-]?\d+$/, '"42"')],
  ["duration", parsing(/^[+-]?(\d+(\.\d+)?(ns|us|µs|ms|s|m|h))+$/, '"1h30m"')],
  [
    "timestamp",
    // Without an offset the library would use the machine's time zone. It takes no long fractions.
    parsing(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/, '"2030-01-31T12:00:00Z"', (text) =>
      text.replace(/(\.\d{3})\d+/, "$1"),
    ),
  ],
]);

function compileMatches(node: ASTNode, operands: Operand[]): Expression {
  const [text, pattern] = operands;
  if (!text || !pattern || operands.length > 2 || operands.some(({ type }) => type !== "string" && type !== "dyn")) {
    throw refusal(node, 'matches takes text and a pattern, as in name.matches("^cam-").');
  }
  if (pattern.node.op === "value" && typeof pattern.node.args === "string") {
    const compiled = compilePattern(pattern.node.args);
    if (compiled instanceof Failure) throw refusal(pattern.node, compiled.reason);
  }
  const notText = (operand: Operand, value: Value): Failure =>
    new Failure(`matches needs text, but ${explainOperand(textOf(operand.node), value)}.`);
  return strict("bool", operands, (scope, [subject = null, source = null]) => {
    if (typeof subject !== "string") return notText(text, subject);
    return typeof source === "string" ? matches(scope, subject, source) : notText(pattern, source);
  });
}

/** A call of a function, or of a method, whose receiver is the first operand. */
export function compileCall(node: ASTNode, name: string, operands: Operand[]): Expression {
  if (name === "matches") return compileMatches(node, operands);
  const guard = FUNCTIONS.get(name);
  if (guard === undefined) {
    const known = ["has", "matches", ...FUNCTIONS.keys()].filter((known) => !known.startsWith("get"));
    throw refusal(node, `there is no function ${name.slice(0, 40)}. Some that exist: ${known.sort().join(", ")}.`);
  }
  const template: Template = (names) => {
    const used = names.slice(0, operands.length);
    return node.op === "rcall" ? `${used[0]}.${name}(${used.slice(1).join(", ")})` : `${name}(${used.join(", ")})`;
  };
  if (operands.length > 3) throw refusal(node, `${name} takes fewer arguments.`);
  const { type, apply } = checkedOperation(node, template, operands);
  return strict(type, operands, guard(apply, textOf(node)));
}
