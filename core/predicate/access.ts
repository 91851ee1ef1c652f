import { quote } from "../errors.ts";
import { explainOperand, strict, type Operand } from "./operations.ts";
import { VARIABLES, type Expression, type Scope } from "./scope.ts";
import { refusal, textOf } from "./syntax.ts";
import { describe, entryOf, Failure, isList, isMap, isNumber, weightOf, type Value } from "./values.ts";

/** A variable, or the field of that name in the first variable to have it. `quoting` is the advice if it may be text. */
export function compileName(name: string, quoting?: string): Expression {
  const variable = VARIABLES.get(name);
  if (variable) return { type: "map", run: (scope) => variable.whole(scope) };
  const advice =
    quoting ?? `If it is text, put it in quotes; if only some devices have it, write has(${name}) && … first.`;
  const missing = new Failure(`There is no ${name} in bindings, labels, status or identity. ${advice}`);
  const missingInEvent = new Failure(missing.reason.replace(" in ", " in payload, "));
  const run = (scope: Scope): Value | Failure => {
    const value = scope.lookUp(name);
    if (value !== undefined) return value;
    return scope.input.payload === undefined ? missing : missingInEvent;
  };
  return { type: "dyn", run, isLabel: (scope) => scope.meansLabel(name) };
}

function missingField(owner: string, key: string): Failure {
  const test = /^[A-Za-z_]\w{0,79}$/.test(key) ? `has(${owner}.${key})` : `${quote(key)} in ${owner}`;
  return new Failure(`${owner} has no field ${quote(key)}. To allow for that, write ${test} && … first.`);
}

/** `status.battery` and the like, read straight from the input. Undefined if `name` is not a variable. */
export function compileVariableField(name: string, key: string): Expression | undefined {
  const variable = VARIABLES.get(name);
  if (!variable) return undefined;
  const missing = missingField(name, key);
  const run = (scope: Scope): Value | Failure => {
    const value = variable.field(scope.input, key);
    return value === undefined ? missing : value;
  };
  return { type: "dyn", run, isLabel: () => name === "labels" };
}

function checkHasParts(owner: Operand): void {
  if (!/^(dyn|map|list)$/.test(owner.type)) throw refusal(owner.node, `${textOf(owner.node)} has no fields or items.`);
}

/** `owner.key`, or with `onlyPresence`, `has(owner.key)`. */
export function compileField(owner: Operand, key: string, onlyPresence = false): Expression {
  checkHasParts(owner);
  const shown = textOf(owner.node);
  const missing = missingField(shown, key);
  return strict(onlyPresence ? "bool" : "dyn", [owner], (_scope, [map = null]) => {
    if (!isMap(map)) return new Failure(`${shown} is ${describe(map)}, so it has no field ${quote(key)}.`);
    if (onlyPresence) return map.has(key);
    const value = map.get(key);
    return value === undefined ? missing : value;
  });
}

/** `owner[index]`. */
export function compileIndex(owner: Operand, index: Operand): Expression {
  checkHasParts(owner);
  const shown = textOf(owner.node);
  const shownIndex = textOf(index.node);

  const itemOf = (list: readonly Value[], at: Value): Value | Failure => {
    if (!isNumber(at) || !Number.isInteger(Number(at))) {
      return new Failure(`The list ${shown} needs a whole number as its index, but ${explainOperand(shownIndex, at)}.`);
    }
    const item = list[Number(at)];
    if (item !== undefined) return item;
    return new Failure(`${shown} has no item ${at}: its size is ${list.length}, and the first item is 0.`);
  };

  return strict("dyn", [owner, index], (scope, [whole = null, key = null]) => {
    if (isList(whole)) return itemOf(whole, key);
    if (!isMap(whole)) return new Failure(`${shown} is ${describe(whole)}, not a list or a map.`);
    if (typeof key === "string") scope.spend(weightOf(key));
    const value = entryOf(whole, key);
    if (value !== undefined) return value;
    if (typeof key === "string") return missingField(shown, key);
    return new Failure(
      `${shown} has no entry for ${describe(key)}. The keys of a JSON object are text: write string(${shownIndex}).`,
    );
  });
}

/** `has(status.battery)` and the like. Undefined if `name` is not a variable. */
export function compileHasVariableField(name: string, key: string): Expression | undefined {
  const variable = VARIABLES.get(name);
  return variable && { type: "bool", run: (scope) => variable.field(scope.input, key) !== undefined };
}

/** `has(name)`, which CEL lacks: whether a bare name means anything on this device. */
export function compileHasName(name: string): Expression {
  const run = (scope: Scope): boolean => {
    const value = scope.lookUp(name);
    return value !== undefined && !(value instanceof Failure);
  };
  return { type: "bool", run: VARIABLES.has(name) ? () => true : run };
}
