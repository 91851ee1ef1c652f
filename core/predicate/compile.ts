import type { ASTNode } from "@marcbachmann/cel-js";
import {
  compileField,
  compileHasName,
  compileHasVariableField,
  compileIndex,
  compileName,
  compileVariableField,
} from "./access.ts";
import { compileBinary } from "./binary.ts";
import { compileCall } from "./functions.ts";
import { compileList, compileLiteral, compileMap, compileTypeName } from "./literals.ts";
import { compileChoice, compileJunction, compileLoop, LOOPS } from "./logic.ts";
import { checkedOperation, strict, type Operand } from "./operations.ts";
import { quotingAdvice } from "./quoting.ts";
import type { Expression } from "./scope.ts";
import { MAX_CHAIN, refusal, tooComplex } from "./syntax.ts";

/** Where in the predicate a node stands. */
export interface Place {
  readonly depth: number;
  /** The variables of the enclosing loops, outermost first. */
  readonly locals: readonly string[];
  /** Whether it is compared with `type(…)`. */
  readonly besideType?: boolean;
  /** The advice to give if it fails, where it may be text that lacks its quotes. */
  readonly quoting?: string;
  /** Collects the variables and bare names that the predicate reads. */
  readonly names?: Set<string>;
  /** Is asked first about each node. Queries add their functions through it. */
  readonly extension?: (node: ASTNode, place: Place) => Expression | undefined;
}

const isTypeCall = (node: ASTNode): boolean => node.op === "call" && node.args[0] === "type";

/** Turns a syntax tree into closures that count their steps. Throws `invalid_predicate` for what can never work. */
export function compile(node: ASTNode, place: Place = { depth: 0, locals: [] }): Operand {
  if (place.depth > MAX_CHAIN) throw tooComplex();
  const inside = { ...place, depth: place.depth + 1 };
  const { type, run, isLabel } = place.extension?.(node, inside) ?? compileNode(node, inside);
  return { node, type, run, isLabel };
}

function compileNode(node: ASTNode, { besideType, quoting, ...place }: Place): Expression {
  const child = (part: ASTNode): Operand => compile(part, place);
  switch (node.op) {
    case "value":
      return compileLiteral(node, node.args);
    case "id": {
      const slot = place.locals.lastIndexOf(node.args);
      if (slot >= 0) return { type: "dyn", run: (scope) => scope.locals[slot] ?? null };
      const typeName = besideType ? compileTypeName(node.args) : undefined;
      if (!typeName) place.names?.add(node.args);
      return typeName ?? compileName(node.args, quoting);
    }
    case "list":
      return compileList(node.args.map((item) => compile(item, { ...place, besideType })));
    case "map":
      return compileMap(node.args.flat().map(child));
    case ".":
      return directField(...node.args, place) ?? compileField(child(node.args[0]), node.args[1]);
    case "[]": {
      const [owner, index] = node.args;
      const direct = index.op === "value" && typeof index.args === "string" && directField(owner, index.args, place);
      return direct || compileIndex(child(owner), child(index));
    }
    case "call": {
      const [name, args] = node.args;
      return name === "has" ? compileHas(node, args, place) : compileCall(node, name, args.map(child));
    }
    case "rcall": {
      const [name, receiver, args] = node.args;
      if (LOOPS.has(name)) return compileLoopCall(node, place);
      return compileCall(node, name, [receiver, ...args].map(child));
    }
    case "&&":
    case "||":
      return compileJunction(node.op === "||", child(node.args[0]), child(node.args[1]));
    case "?:":
      return compileChoice(child(node.args[0]), child(node.args[1]), child(node.args[2]));
    case "!_":
    case "-_": {
      const { op, args: inner } = node;
      // The smallest int is the negation of a number that is too large to be one.
      if (op === "-_" && inner.op === "value" && typeof inner.args === "bigint")
        return compileLiteral(node, -inner.args);
      const operands = [child(inner)];
      const { type, apply } = checkedOperation(node, ([operand]) => `${op[0]}${operand}`, operands);
      return strict(type, operands, apply);
    }
    case ".?":
    case "[?]":
      throw refusal(node, "optional fields are not supported. Test with has(…) first.");
    default: {
      const [left, right] = node.args;
      return compileBinary(
        node,
        compile(left, { ...place, besideType: isTypeCall(right), quoting }),
        compile(right, { ...place, besideType: isTypeCall(left), quoting: quoting ?? quotingAdvice(node) }),
        quoting,
      );
    }
  }
}

function directField(owner: ASTNode, key: string, { locals, names }: Place): Expression | undefined {
  if (owner.op !== "id" || locals.includes(owner.args)) return undefined;
  names?.add(owner.args);
  return compileVariableField(owner.args, key);
}

function compileHas(node: ASTNode, args: ASTNode[], place: Place): Expression {
  const field = args.length === 1 ? args[0] : undefined;
  if (field?.op === "id" && !place.locals.includes(field.args)) {
    place.names?.add(field.args);
    return compileHasName(field.args);
  }
  if (field?.op === ".") {
    const [owner, key] = field.args;
    const isVariable = owner.op === "id" && !place.locals.includes(owner.args);
    if (isVariable) place.names?.add(owner.args);
    return (isVariable && compileHasVariableField(owner.args, key)) || compileField(compile(owner, place), key, true);
  }
  throw refusal(node, 'has takes one field, as in has(status.battery). For other keys, write "my-key" in labels.');
}

function compileLoopCall(node: ASTNode & { op: "rcall" }, place: Place): Expression {
  const [name, range, [variable, body, transform, ...extra]] = node.args;
  if (variable?.op !== "id" || !body || (transform && name !== "map") || extra.length > 0) {
    throw refusal(node, `${name} takes a variable name and an expression, as in list.${name}(x, x > 0).`);
  }
  const inside = { ...place, locals: [...place.locals, variable.args] };
  const slot = place.locals.length;
  return compileLoop(name, slot, compile(range, place), compile(body, inside), transform && compile(transform, inside));
}
