import { FleetError } from "../errors.ts";
import { checkLimit, checkTextLimit, type Limits } from "../limits.ts";
import { compileGlob, literalOf, type Glob, type GlobPart } from "./glob.ts";
import { Scanner } from "./scanner.ts";
import type { Filter, Selector, Term } from "./selector.ts";
import { readValues, type Value } from "./values.ts";

/** An id, a name or a label that stands alone is shown in its parentheses, unless it is a selector's own word. */
const LONGEST_BARE = 255;
const FORGOTTEN_FILTER = /^(device|function|event)s?\b(?!-)/i;

const EVERY_DEVICE: Filter = { terms: [], empty: false };

/** Reads `key:` if the term starts with it. */
function readKey(scanner: Scanner): string | undefined {
  const start = scanner.at;
  const key = scanner.takeWhile(/[\w.-]/);
  scanner.skipSpaces();
  if (key !== "" && scanner.take(":")) return key;
  scanner.at = start;
  return undefined;
}

/** A part with wildcards is tried at every place of a text, so its size bounds the cost of a character. */
function checkPart(part: GlobPart, limits: Limits): void {
  if (literalOf(part) !== undefined) return;
  const sizes = part.map((item) => (typeof item === "string" ? 1 : Math.max(1, item.ranges.length)));
  const size = sizes.reduce((sum, each) => sum + each);
  checkLimit(limits, "globPart", size);
}

function compileValues(values: Value[], limits: Limits): Pick<Term, "literals" | "globs"> {
  const literals = new Set<string>();
  const globs: Glob[] = [];
  for (const parts of values) {
    for (const part of parts) checkPart(part, limits);
    const literal = parts.length === 1 ? literalOf(parts[0] ?? []) : undefined;
    if (literal === undefined) globs.push(compileGlob(parts));
    else literals.add(literal);
  }
  return { literals, globs };
}

function readTerm(scanner: Scanner, limits: Limits): Term {
  const start = scanner.at;
  const negated = scanner.take("!");
  scanner.skipSpaces();
  if (scanner.peek() === "!") throw scanner.error('a term takes one "!" at most');
  const key = readKey(scanner);
  scanner.skipSpaces();
  const values = compileValues(readValues(scanner, key === undefined ? "name" : "value"), limits);
  // An unset variable in `!"$ID"` would otherwise select everything.
  if (negated && key === undefined && values.literals.has("")) {
    throw scanner.error("the name to leave out is empty; write it, or drop the term", start);
  }
  return { key, negated, ...values };
}

function isLoneStar({ globs }: Term): boolean {
  return globs.some(({ parts }) => parts.every((part) => part.length === 0));
}

function readFilter(scanner: Scanner, limits: Limits): Filter {
  scanner.skipSpaces();
  if (!scanner.take("(")) throw scanner.expected('"("');
  scanner.skipSpaces();
  if (scanner.take(")")) return { terms: [], empty: true };
  const terms: Term[] = [];
  let named = false;
  do {
    scanner.skipSpaces();
    const start = scanner.at;
    const term = readTerm(scanner, limits);
    const names = term.key === undefined && !term.negated;
    if (names && named) throw scanner.error("a filter takes one name; write [a,b] to mean either", start);
    named ||= names;
    if (!names || !isLoneStar(term)) terms.push(term);
  } while (scanner.take(","));
  if (!scanner.take(")")) throw scanner.expected('"," or ")"');
  return { terms, empty: false };
}

function readAxis<Axis extends string>(scanner: Scanner, axes: readonly Axis[]): Axis {
  scanner.skipSpaces();
  const start = scanner.at;
  const word = scanner.takeWhile(/\w/);
  const axis = axes.find((candidate) => candidate === word);
  if (axis !== undefined) return axis;
  const forms = axes.map((each) => `${each}(…)`).join(" or ");
  scanner.at = start;
  const bare = scanner.takeWhile(/[\w.:/*-]/);
  const isWhole = bare !== "" && bare.length <= LONGEST_BARE && scanner.peek() === "" && !FORGOTTEN_FILTER.test(bare);
  const example = isWhole ? `${axes[0]}(${bare})` : "device(category:camera).function(capture)";
  throw scanner.error(`expected ${forms}, as in ${example}`, start);
}

function readSelector(scanner: Scanner, limits: Limits): Omit<Selector, "text"> {
  const first = readAxis(scanner, ["device", "function", "event"]);
  const filter = readFilter(scanner, limits);
  if (first !== "device") return { scope: `${first}_only`, device: EVERY_DEVICE, member: { axis: first, filter } };
  scanner.skipSpaces();
  if (!scanner.take(".")) return { scope: "device_only", device: filter };
  const axis = readAxis(scanner, ["function", "event"]);
  return { scope: `device_${axis}`, device: filter, member: { axis, filter: readFilter(scanner, limits) } };
}

/** Throws `selector_parse_error` with the position and a caret line, or `limit_exceeded`. */
export function parseSelector(text: string, limits: Limits): Selector {
  if (typeof text !== "string") throw new FleetError("invalid_selector", "A selector is text, such as device(*).");
  checkTextLimit(limits, "selectorBytes", text);
  const scanner = new Scanner(text);
  const selector = readSelector(scanner, limits);
  scanner.skipSpaces();
  if (scanner.peek() !== "") {
    throw scanner.expected(selector.member ? "the end of the selector" : ".function(…), .event(…) or the end");
  }
  // Each of these is tried on every device. The literals of a list are one look-up, and so are free.
  const terms = [...selector.device.terms, ...(selector.member?.filter.terms ?? [])];
  const tests = terms.reduce((sum, { literals, globs }) => sum + Math.min(1, literals.size) + globs.length, 0);
  checkLimit(limits, "selectorTerms", tests);
  return { text, ...selector };
}

/** For calls and grants: an unset variable in `device($ID)` must not select the whole fleet. */
export function refuseEmptyFilters({ device, member }: Selector): void {
  const axis = device.empty ? "device" : member?.filter.empty ? member.axis : undefined;
  if (axis === undefined) return;
  throw new FleetError(
    "invalid_selector",
    `The parentheses of ${axis}() are empty, perhaps from an unset variable: write \`*\` to mean all.`,
  );
}
