/** `[a-z]`, or `?` as the negation of no range. Ranges are of code points and include both ends. */
export interface CharacterSet {
  readonly negated: boolean;
  readonly ranges: readonly (readonly [number, number])[];
}

/** A star-free stretch of a glob. Each item stands for exactly one character. */
export type GlobPart = readonly (string | CharacterSet)[];

export interface Glob {
  /** What stands before, between and after the stars. */
  readonly parts: readonly GlobPart[];
  /** The text that every match starts with, and ends with; an index narrows its search by them. */
  readonly prefix: string;
  readonly suffix: string;
  matches(text: string): boolean;
}

/** Where a part ends when it is looked for from `from` on, or -1. */
type Finder = (text: string, from: number) => number;

/** The text of a part that has no wildcard. */
export function literalOf(part: GlobPart): string | undefined {
  return part.every((item) => typeof item === "string") ? part.join("") : undefined;
}

/** The expression has no repetition and no alternative, so it cannot backtrack. */
function expressionOf(part: GlobPart): string {
  const escape = (code: number): string => `\\u{${code.toString(16)}}`;
  const pieces = part.map((item) => {
    if (typeof item === "string") return escape(item.codePointAt(0) ?? 0);
    const ranges = item.ranges.map(([low, high]) => `${escape(low)}-${escape(high)}`);
    return `[${item.negated ? "^" : ""}${ranges.join("")}]`;
  });
  return pieces.join("");
}

function finderOf(part: GlobPart, anchored: boolean): Finder {
  const literal = literalOf(part);
  if (literal === undefined) {
    const expression = new RegExp(expressionOf(part), anchored ? "uy" : "ug");
    return (text, from) => {
      expression.lastIndex = from;
      return expression.test(text) ? expression.lastIndex : -1;
    };
  }
  if (anchored) return (text, from) => (text.startsWith(literal, from) ? from + literal.length : -1);
  return (text, from) => {
    const start = text.indexOf(literal, from);
    return start < 0 ? -1 : start + literal.length;
  };
}

/** Gives where the part starts if the text ends with it, or -1. */
function endingOf(part: GlobPart): (text: string) => number {
  const literal = literalOf(part);
  if (literal !== undefined) return (text) => (text.endsWith(literal) ? text.length - literal.length : -1);
  const expression = new RegExp(`(?<=(${expressionOf(part)}))`, "uy");
  return (text) => {
    expression.lastIndex = text.length;
    const ending = expression.exec(text)?.[1];
    return ending === undefined ? -1 : text.length - ending.length;
  };
}

/** The leftmost place of each part is always a right choice, so one pass over the text decides. */
function matcherOf(parts: readonly GlobPart[]): (text: string) => boolean {
  const first = finderOf(parts[0] ?? [], true);
  if (parts.length === 1) return (text) => first(text, 0) === text.length;
  const middle = parts.slice(1, -1).map((part) => finderOf(part, false));
  const last = endingOf(parts.at(-1) ?? []);
  return (text) => {
    let at = first(text, 0);
    if (at < 0) return false;
    for (const find of middle) {
      at = find(text, at);
      if (at < 0) return false;
    }
    return last(text) >= at;
  };
}

export function compileGlob(parts: readonly GlobPart[]): Glob {
  const isWild = (item: GlobPart[number]): boolean => typeof item !== "string";
  const head = parts[0] ?? [];
  const tail = parts.at(-1) ?? [];
  return {
    parts,
    prefix: literalOf(head) ?? literalOf(head.slice(0, head.findIndex(isWild))) ?? "",
    suffix: literalOf(tail.slice(tail.findLastIndex(isWild) + 1)) ?? "",
    matches: matcherOf(parts),
  };
}
