// Reads the text of a query's parts: the expressions of `where`, and the habits from SQL that can mean only one thing.
import type { ASTNode } from "@marcbachmann/cel-js";
import { FleetError } from "../errors.ts";
import { quotingAdvice } from "../predicate/quoting.ts";
import { parse } from "../predicate/syntax.ts";

const QUOTED = /("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')/;

const FROM_SQL: [RegExp, (found: string) => string][] = [
  [/\bcount\s*\(\s*\*\s*\)/gi, () => "count()"],
  [/\bcount\s*\(\s*distinct\b\s*/gi, () => "count_distinct("],
  [/(?<=[\s)])and(?=[\s(])/gi, () => "&&"],
  [/(?<=[\s)])or(?=[\s(])/gi, () => "||"],
  [/<>/g, () => "!="],
  [/(?<![=!<>])=(?![=<>~])/g, () => "=="],
  [/(?<![\w.])(TRUE|FALSE|NULL|IN)\b/g, (word) => word.toLowerCase()],
];

/** CEL reserves `function`, which is a field of two sources. This is parsed in its place, and has the same length. */
const FUNCTION_STAND_IN = "functi0n";

function outsideQuotes(text: string, change: (part: string) => string): string {
  return text
    .split(QUOTED)
    .map((part, at) => (at % 2 === 0 ? change(part) : part))
    .join("");
}

export function childrenOf({ op, args }: ASTNode): ASTNode[] {
  if (op === "value" || op === "id") return [];
  return [args].flat(3).filter((part): part is ASTNode => typeof part === "object");
}

function restore(node: ASTNode, source: string): void {
  Object.defineProperty(node, "input", { value: source });
  if (node.op === "id" && node.args === FUNCTION_STAND_IN) Object.assign(node, { args: "function" });
  for (const child of childrenOf(node)) restore(child, source);
}

/** `in (1, 'a')`. Quoted text matches too, so that it is passed over. */
const SQL_LIST = new RegExp(`${QUOTED.source}|\\bin\\s*\\(((?:${QUOTED.source}|[\\d\\s,.-])+)\\)`, "gi");

export function parseExpression(typed: string): ASTNode {
  const bracketed = typed.replace(SQL_LIST, (_all, quoted?: string, items?: string) => quoted ?? `in [${items}]`);
  const source = outsideQuotes(bracketed, (part) =>
    FROM_SQL.reduce((text, [pattern, replace]) => text.replace(pattern, replace), part),
  );
  try {
    const node = parse(outsideQuotes(source, (part) => part.replace(/(?<![\w.])function\b/g, FUNCTION_STAND_IN)));
    restore(node, source);
    return node;
  } catch (error) {
    if (!(error instanceof FleetError)) throw error;
    throw new FleetError(error.code, error.message.replaceAll(FUNCTION_STAND_IN, "function"), error.details);
  }
}

/** Splits `a, f(b, c)` into `a` and `f(b, c)`. */
export function splitList(text: string): string[] {
  const items = [];
  let [depth, start] = [0, 0];
  for (const { 0: token, index } of text.matchAll(new RegExp(`${QUOTED.source}|[()[\\]{},]`, "g"))) {
    if ("([{".includes(token)) depth++;
    else if (")]}".includes(token)) depth--;
    else if (token === "," && depth === 0) {
      items.push(text.slice(start, index));
      start = index + 1;
    }
  }
  return [...items, text.slice(start)].map((item) => item.trim());
}

/** Reads `E as NAME`. Without a name, a column is called as it was written. */
export function readColumn(item: string): { expression: string; name: string } {
  const found = /\sas\s+(?:([\p{L}\p{N}_]+)|"([^"]+)"|'([^']+)'|`([^`]+)`)$/iu.exec(item);
  if (!found) return { expression: item, name: item };
  return { expression: item.slice(0, found.index).trim(), name: found.slice(1).find((name) => name !== undefined)! };
}

/** Reads `E desc`. */
export function readOrdering(item: string): { expression: string; descending: boolean } {
  const text = item.replace(/\snulls\s+last$/i, "").trimEnd();
  const found = /\s(asc|desc)(ending)?$/i.exec(text);
  return { expression: text.slice(0, found?.index).trim(), descending: found?.[1]!.toLowerCase() === "desc" };
}

/** The names in `status.arm.angle` or `labels["asset-tag"]`. Nothing for any other expression. */
export function pathOf(node: ASTNode): string[] | undefined {
  if (node.op === "id") return [node.args];
  if (node.op !== "." && node.op !== "[]") return undefined;
  const [owner, key] = node.args;
  const name = typeof key === "string" ? key : key.op === "value" && key.args;
  const path = typeof name === "string" && pathOf(owner);
  return path ? [...path, name] : undefined;
}

export function pathText([first, ...rest]: readonly string[]): string {
  return first + rest.map((key) => (/^[A-Za-z_]\w*$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`)).join("");
}

/** Every path that an expression reads, whole. */
export function pathsIn(node: ASTNode): string[][] {
  const path = pathOf(node);
  return path ? [path] : childrenOf(node).flatMap(pathsIn);
}

/** The bare names that may be text without its quotes, each with the advice for it. */
export function unquotedIn(node: ASTNode): [name: string, advice: string][] {
  const advice = quotingAdvice(node);
  const [left, right] = childrenOf(node);
  if (!advice) return childrenOf(node).flatMap(unquotedIn);
  return [...unquotedIn(left!), ...pathsIn(right!).map(([name]): [string, string] => [name!, advice])];
}

/** Text that is the same for two expressions if they differ only in how they are written. */
export function signatureOf(node: ASTNode): string {
  if (node.op === "value") return `${typeof node.args} ${JSON.stringify(String(node.args))}`;
  const path = pathOf(node);
  if (path) return pathText(path);
  const names = [node.args].flat().filter((part) => typeof part === "string");
  const label = node.op === "call" ? names.join().toLowerCase() : names.join();
  return `${node.op} ${label}(${childrenOf(node).map(signatureOf).join()})`;
}
