import type { ASTNode } from "@marcbachmann/cel-js";
import { checkedOperation, strict, type Apply, type Operand } from "./operations.ts";
import type { Expression, Scope } from "./scope.ts";
import { refusalAt, textOf } from "./syntax.ts";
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

const TIMESTAMP = "google.protobuf.Timestamp";
const SPELT_NUMBER = /^[+-]?\d{1,20}(\.\d{1,20})?(e[+-]?\d{1,3})?$/i;
/** A list of any size costs the same to search, so only its start is checked for numbers written as text. */
const MEMBERS_COMPARED = 16;

function checkDivision(left: Operand, right: Operand, quoting: string | undefined): void {
  if (left.type === "double" || right.type === "double") return;
  if (left.node.op === "call" && left.node.args[0] === "int") return;
  const dividend = textOf(left.node);
  const divisor = /^(value|id|\.|\[\]|r?call)$/.test(right.node.op) ? textOf(right.node) : `(${textOf(right.node)})`;
  throw refusalAt(
    left.node.input,
    left.node.input.indexOf("/", left.node.end),
    `this division would drop the fraction whenever both sides are whole. Write double(${dividend}) / ${divisor} ` +
      `to keep the fraction, or int(${dividend}) / ${divisor} to drop it.${quoting ? ` ${quoting}` : ""}`,
  );
}

/** CEL's equality, paid for as it goes: comparing a large list with null is one step. */
function equal(scope: Scope, a: Value, b: Value | undefined): boolean {
  scope.spend(typeof a === "string" ? weightOf(a) : 1);
  if (b === undefined || a === null || b === null) return a === b;
  // Unlike ===, these compare a bigint with a number by value.
  if (isNumber(a) && isNumber(b)) return a <= b && a >= b;
  if (typeof a !== "object" || typeof b !== "object") return a === b;
  if (isList(a)) return isList(b) && a.length === b.length && a.every((item, at) => equal(scope, item, b[at]));
  if (!isMap(a)) return a.constructor === b.constructor && a.valueOf() === b.valueOf();
  if (!isMap(b) || a.size !== b.size) return false;
  for (const [key, item] of a) if (!equal(scope, item, b.get(key))) return false;
  return true;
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

const spells = (text: Value, number: Value): boolean =>
  isNumber(number) && typeof text === "string" && SPELT_NUMBER.test(text) && Number(text) === Number(number);

/** A version 2.10 that was read as a number is not the text "2.10", but whoever compares the two takes it for that. */
function textAgainstItsNumber(field: Operand, value: Value, other: Value): Failure | undefined {
  // A field that is the text "7" is plainly not 7, as in all CEL. One that is "2.10" or "007" is text only to keep its digits.
  const keepsDigits = spells(value, other) && value !== String(Number(value));
  if (!keepsDigits && !spells(other, value)) return undefined;
  const shown = textOf(field.node);
  const advice = isNumber(value)
    ? "Compare it with a number, or have the device report it as text."
    : `Write ${numberConversion(value) ?? "double"}(${shown}), or compare it with text in quotes.`;
  return new Failure(`${shown} is ${describe(value)}, and it is compared with ${describe(other)}. ${advice}`);
}

function equality(left: Operand, right: Operand, wanted: boolean): Apply {
  return (scope, [a = null, b = null]) =>
    labelAgainstNumber(scope, left, a, b) ??
    labelAgainstNumber(scope, right, b, a) ??
    (left.node.op === "value" ? textAgainstItsNumber(right, b, a) : textAgainstItsNumber(left, a, b)) ??
    equal(scope, a, b) === wanted;
}

const memberSets = new WeakMap<object, ReadonlySet<Value>>();

/** By a set that is built once, since a list of ids in `bindings` is tested for every device. */
function hasText(list: readonly Value[], text: string): boolean {
  let members = memberSets.get(list);
  if (members === undefined) memberSets.set(list, (members = new Set(list)));
  return members.has(text);
}

function membership(left: Operand, otherwise: Apply): Apply {
  return (scope, values) => {
    const [item = null, whole = null] = values;
    if (typeof item === "string") scope.spend(weightOf(item));
    if (isMap(whole)) return entryOf(whole, item) !== undefined;
    if (!isList(whole)) return otherwise(scope, values);
    if (typeof item === "string" ? hasText(whole, item) : whole.some((member) => equal(scope, item, member)))
      return true;
    const twin = whole.slice(0, MEMBERS_COMPARED).find((member) => spells(member, item) || spells(item, member));
    const mistake = labelAgainstNumber(scope, left, item, whole[0] ?? null);
    return mistake ?? textAgainstItsNumber(left, item, twin ?? null) ?? false;
  };
}

function addition(otherwise: Apply): Apply {
  return (scope, values) => {
    const [a, b] = values;
    if (!isList(a) || !isList(b)) return otherwise(scope, values);
    scope.spend(a.length + b.length);
    return [...a, ...b];
  };
}

/** Arithmetic, a comparison or `in`. `quoting` is the advice if it may be text. */
export function compileBinary(node: ASTNode, left: Operand, right: Operand, quoting?: string): Expression {
  const { op } = node;
  const operands = [left, right];
  if (op === "/") checkDivision(left, right, quoting);
  const isEquality = op === "==" || op === "!=";
  // The library's checker refuses `1 == 1.0`, which is true when the numbers come from data.
  const mixesNumbers = isEquality && operands.every(({ type }) => type === "int" || type === "double");
  const checked = mixesNumbers ? [{ ...left, type: "dyn" }, right] : operands;
  const { type, apply } = checkedOperation(node, ([a, b]) => `${a} ${op} ${b}`, checked);
  if (isEquality) return strict(type, operands, equality(left, right, op === "=="));
  if (op === "in") return strict(type, operands, membership(left, apply));
  // The library declares a duration plus a timestamp to be a duration.
  if (op === "+") return strict(right.type === TIMESTAMP ? TIMESTAMP : type, operands, addition(apply));
  return strict(type, operands, apply);
}
