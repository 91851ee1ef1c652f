// Notices text that was written without its quotes, as in state == idle or location == lab-A.
import type { ASTNode } from "@marcbachmann/cel-js";
import { textOf } from "./syntax.ts";

/** One name, or what CEL takes for a subtraction or a division although it has no spaces. */
const UNQUOTED = /^[A-Za-z_]\w*([-/]\w[\w.]*)*$/;

/** For a comparison whose right side may be meant as text, a sentence that shows how to write it. */
export function quotingAdvice(node: ASTNode): string | undefined {
  if (node.op !== "==" && node.op !== "!=") return undefined;
  const [left, right] = node.args;
  if (left.op === "value" || right.op === "value" || !UNQUOTED.test(textOf(right))) return undefined;
  return `If it is text, put it in quotes, as in ${textOf(left)} ${node.op} "${textOf(right)}".`;
}
