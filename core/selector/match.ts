import type { Labels } from "../device.ts";
import { NO_LABELS } from "../labels.ts";
import type { Filter, Term } from "./selector.ts";

function matchesText({ literals, globs }: Term, text: string): boolean {
  if (literals.size > 0 && literals.has(text)) return true;
  for (const glob of globs) if (glob.matches(text)) return true;
  return false;
}

export function termHolds(term: Term, name: string, labels: Labels): boolean {
  const value = term.key === undefined ? name : labels.get(term.key);
  if (value === undefined) return term.negated;
  const found = typeof value === "string" ? matchesText(term, value) : value.some((text) => matchesText(term, text));
  return found !== term.negated;
}

/** Whether a device, function or event with this id or name and these labels passes the filter. */
export function matchesFilter(filter: Filter, name: string, labels: Labels): boolean {
  for (const term of filter.terms) if (!termHolds(term, name, labels)) return false;
  return true;
}

function nameTerm(filter: Filter): Term | undefined {
  return filter.terms.find(({ key, negated }) => key === undefined && !negated);
}

/** The only names that can match, once each and as written, if the filter spells them out. Other terms still apply. */
export function exactNames(filter: Filter): string[] | undefined {
  const term = nameTerm(filter);
  return term?.globs.length === 0 ? [...term.literals] : undefined;
}

/** Whether the filter spells out this name and lets it pass without labels, as a lifecycle event needs. */
export function namesExactly(filter: Filter, name: string): boolean {
  return nameTerm(filter)?.literals.has(name) === true && matchesFilter(filter, name, NO_LABELS);
}

/** Writes any text as a name or a label value that matches that text alone. */
export function escapeValue(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `"${text.replace(/["*?\\]/g, "\\$&")}"`;
}
