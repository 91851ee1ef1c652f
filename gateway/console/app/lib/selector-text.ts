// Edits a selector as text, so that what a person typed stays as it is.
import { escapeValue } from "../../../../core/selector/match.ts";

export type Axis = "device" | "function" | "event";

interface Spot {
  /** The parentheses that the end of the text is in, if any. */
  axis: Axis | undefined;
  /** Where each of their terms starts. */
  starts: number[];
}

function scan(text: string): Spot {
  let spot: Spot = { axis: undefined, starts: [] };
  let brackets = 0;
  for (const { 0: token, index } of text.matchAll(/"(?:\\.|[^"\\])*"?|'(?:\\.|[^'\\])*'?|[()[\],]/g)) {
    if (token === "(")
      spot = {
        axis: /(device|function|event)\s*$/.exec(text.slice(0, index))?.[1] as Axis | undefined,
        starts: [index + 1],
      };
    else if (token === ")") spot = { axis: undefined, starts: [] };
    else if (token === "[" || token === "]") brackets += token === "[" ? 1 : -1;
    else if (token === "," && brackets === 0) spot.starts.push(index + 1);
  }
  return spot;
}

export const termOf = (key: string, value: string): string => `${key}:${escapeValue(value)}`;

/** The terms in the last parentheses of a whole selector, and the text before them. */
export function lastTerms(selector: string): { head: string; terms: string[] } {
  const open = selector.slice(0, selector.lastIndexOf(")"));
  const { starts } = scan(open);
  const terms = starts.map((start, at) => open.slice(start, (starts[at + 1] ?? open.length + 1) - 1).trim());
  return { head: open.slice(0, starts[0]), terms: terms.filter((term) => term !== "" && term !== "*") };
}

/** Adds a term to the last parentheses, or takes it out if it is there. */
export function toggleTerm(selector: string, term: string): string {
  const { head, terms } = lastTerms(selector);
  const changed = terms.includes(term) ? terms.filter((each) => each !== term) : [...terms, term];
  return `${head}${changed.join(", ") || "*"})`;
}

/** What is being typed at the end of some text: from `start` on, a `prefix` of a part, a name, or a value of `key`. */
export function typing(text: string): { axis: Axis | undefined; key?: string; prefix: string; start: number } {
  const { axis, starts } = scan(text);
  const rest = axis ? text.slice(starts.at(-1)) : text.slice(text.lastIndexOf(")") + 1);
  const [, key, prefix = ""] = /^\s*!?\s*(?:([\w.-]+)\s*:\s*(?:\[(?:.*,)?\s*)?)?(.*)$/s.exec(rest) ?? [];
  return { axis, key, prefix, start: text.length - prefix.length };
}

/** The devices that these rows are of, by their ids. */
export const devicesIn = (rows: readonly { device_id: string }[]): string =>
  `device([${[...new Set(rows.map(({ device_id }) => device_id))].join(",")}])`;

/** The two halves of a selector for functions, such as `device(a:1)` and `.function(stop)`. */
export function halvesOf(selector: string): { devices: string; functions: string } {
  const { head, terms } = lastTerms(selector);
  const devices = head.replace(/\.?\s*function\s*\($/, "").trim() || "device(*)";
  return { devices, functions: `.function(${terms.join(", ") || "*"})` };
}

const isNameTerm = (term: string): boolean => !/^(!|[\w.-]+\s*:)/.test(term);

/** Puts a name in place of the one in the last parentheses, or with none takes that out. The other terms stay. */
export function withName(selector: string, name?: string): string {
  const { head, terms } = lastTerms(selector);
  const kept = terms.filter((term) => !isNameTerm(term));
  return `${head}${[...(name === undefined ? [] : [name]), ...kept].join(", ") || "*"})`;
}
