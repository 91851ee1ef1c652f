import type { Glob } from "./glob.ts";
import type { Filter, Selector, Term } from "./selector.ts";

const isSameGlob = (one: Glob, other: Glob): boolean => JSON.stringify(one.parts) === JSON.stringify(other.parts);

/** A glob that is some text and a star, such as `cam-*`, matches all that starts with that text. */
function isGlobWithin(inner: Glob, outer: Glob): boolean {
  const [head, tail, ...more] = outer.parts;
  const isPrefix = tail?.length === 0 && more.length === 0 && head!.every((item) => typeof item === "string");
  return isPrefix ? inner.prefix.startsWith(outer.prefix) : isSameGlob(inner, outer);
}

function areValuesWithin(inner: Term, outer: Term): boolean {
  return (
    [...inner.literals].every((text) => outer.literals.has(text) || outer.globs.some((glob) => glob.matches(text))) &&
    inner.globs.every((glob) => outer.globs.some((wider) => isGlobWithin(glob, wider)))
  );
}

function implies(inner: Term, outer: Term): boolean {
  if (inner.key !== outer.key || inner.negated !== outer.negated) return false;
  return inner.negated ? areValuesWithin(outer, inner) : areValuesWithin(inner, outer);
}

const matchesEveryName = ({ key, negated, globs }: Term): boolean =>
  key === undefined &&
  !negated &&
  globs.some(({ parts }) => parts.length > 1 && parts.every(({ length }) => length === 0));

const isFilterWithin = (inner: Filter, outer: Filter): boolean =>
  outer.terms.every((wanted) => matchesEveryName(wanted) || inner.terms.some((term) => implies(term, wanted)));

/** True only if `outer` covers all that `inner` does, in any fleet. It can be false where that is merely hard to tell. */
export function isWithin(inner: Selector, outer: Selector): boolean {
  if (!isFilterWithin(inner.device, outer.device)) return false;
  if (!outer.member) return true;
  return inner.member?.axis === outer.member.axis && isFilterWithin(inner.member.filter, outer.member.filter);
}
