import { Environment, ParseError, type ASTNode } from "@marcbachmann/cel-js";
import { FleetError } from "../errors.ts";
import { headOf } from "../text.ts";

const MAX_NESTING = 64;
const MAX_PARTS = 10_000;

/** Chains such as `a || b || …` nest without brackets. This keeps them well inside any engine's stack. */
export const MAX_CHAIN = 400;

const parser = new Environment({
  limits: { maxDepth: MAX_NESTING, maxAstNodes: MAX_PARTS, maxListElements: MAX_PARTS, maxMapEntries: MAX_PARTS },
});

const printable = (text: string): string => text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, " ");

/** An `invalid_predicate` that points at `source[index]`. */
export function refusalAt(source: string, index: number, reason: string): FleetError {
  const before = [...source.slice(0, index)];
  const lead = printable(before.slice(-60).join(""));
  const rest = printable([...source.slice(index)].slice(0, 40).join(""));
  const position = before.length;
  return new FleetError(
    "invalid_predicate",
    `Bad predicate at position ${position}: ${printable(reason)}\n  ${lead}${rest}\n  ${" ".repeat([...lead].length)}^`,
    { position },
  );
}

export function refusal(node: ASTNode, reason: string): FleetError {
  return refusalAt(node.input, node.pos, reason);
}

export function tooComplex(): FleetError {
  return new FleetError(
    "limit_exceeded",
    `The limit for a where predicate is ${MAX_NESTING} levels of nesting, ${MAX_CHAIN} operators in a chain ` +
      `and ${MAX_PARTS} parts. ` +
      "Put long lists in bindings and test them with `in`.",
  );
}

const QUOTED_TEXT = /"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'/g;
const MAX_SHOWN = 80;

/** A part of the predicate as its author wrote it, for a message. */
export function textOf(node: ASTNode): string {
  if (node.end - node.start > MAX_SHOWN) return `${printable(node.input.slice(node.start, node.start + MAX_SHOWN))}…`;
  const text = printable(node.input.slice(node.start, node.end));
  // A node's range leaves out the outer parenthesis of its first and last operands.
  let open = 0;
  let unopened = 0;
  for (const char of text.replace(QUOTED_TEXT, "")) {
    if (char === "(") open++;
    else if (char === ")" && open > 0) open--;
    else if (char === ")") unopened++;
  }
  return "(".repeat(unopened) + text + ")".repeat(open);
}

/** What people bring from other languages, by the text at the place of the mistake. */
const ADVICE: [RegExp, string][] = [
  [/^=/, "Write == to compare."],
  [/^(&|and\b)/i, "Write && for and."],
  [/^(\||or\b)/i, "Write || for or."],
  [/^like\b/i, 'Write startsWith(…), contains(…) or matches(…) after a dot, as in name.startsWith("cam").'],
  [/^is\b/i, "Write has(x) to test that a field is there, or x == null."],
  [/^between\b/i, "Write x >= 1 && x <= 5."],
  [/^[“”‘’`]/, "Put text in straight quotes."],
  [/^\.\d/, "Write a digit before the point, as in 0.5."],
];

function explain(error: ParseError, before: string, rest: string): string {
  if (/\bnot$/i.test(before.trimEnd()) || /^not\b/i.test(rest)) return "there is no not. Write !(…).";
  if (rest === "") return "it ends too early. Complete the expression and close its brackets.";
  const word = /^\w{1,40}/.exec(rest)?.[0];
  if (error.code === "reserved_identifier") return `${word} is a reserved word. For a field, write status["${word}"].`;
  if (error.code === "invalid_macro_argument") return "a variable name must come first, as in list.all(x, x > 0).";
  if (error.code === "invalid_escape_sequence") return `${error.summary}. Double the backslash, or write r"…".`;
  if (!/^(un)?expected_/.test(error.code)) return `${headOf(error.summary, 100)}.`;
  const advice = ADVICE.find(([pattern]) => pattern.test(rest))?.[1];
  return `unexpected ${word ?? [...rest][0]}. ${advice ?? "Check the operators and brackets before it."}`;
}

export function parse(source: string): ASTNode {
  if (source.trim() === "") throw refusalAt(source, 0, "it is empty. Leave `where` out to mean every device.");
  try {
    return parser.parse(source).ast;
  } catch (error) {
    if (!(error instanceof ParseError) || error.code === "limit_exceeded") throw tooComplex();
    const index = Math.min(error.range?.start ?? 0, source.length);
    throw refusalAt(source, index, explain(error, source.slice(0, index), source.slice(index)));
  }
}
