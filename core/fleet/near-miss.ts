import { distance } from "fastest-levenshtein";
import { compileGlob, type Glob, type GlobPart } from "../selector/glob.ts";
import { escapeValue } from "../selector/match.ts";

/** What to write in place of a value that matched nothing, as selector text, and why. */
export interface NearMiss {
  readonly write: string;
  readonly reason?: string;
}

const CASE = "Matching is case-sensitive.";

/** The cost of an edit distance grows with the square of the length. */
const MAX_COMPARED_LENGTH = 64;

function differsInCase(wanted: string, known: readonly string[]): string | undefined {
  const folded = wanted.toLowerCase();
  return known.find((text) => text.toLowerCase() === folded);
}

/** The known text that the fewest edits lead to, if they are few for its length. */
function closest(wanted: string, known: readonly string[]): string | undefined {
  if (wanted.length > MAX_COMPARED_LENGTH) return undefined;
  let allowed = Math.min(2, Math.floor((wanted.length + 1) / 3));
  let best: string | undefined;
  const folded = wanted.toLowerCase();
  for (const text of known) {
    if (text === wanted || Math.abs(text.length - wanted.length) > allowed) continue;
    const edits = distance(folded, text.toLowerCase());
    // Of two that are as near, the longer wins, since a letter is more often dropped than mistyped.
    const isBetter = edits < allowed || (edits === allowed && text.length > (best?.length ?? -1));
    if (isBetter) [best, allowed] = [text, edits];
  }
  return best;
}

export function nearLiteral(wanted: string, known: readonly string[]): NearMiss | undefined {
  const recased = differsInCase(wanted, known);
  if (recased !== undefined) return { write: escapeValue(recased), reason: CASE };
  const parent = wanted.endsWith("/") ? wanted : `${wanted}/`;
  if (known.some((text) => text.startsWith(parent))) {
    return { write: startingWith(parent), reason: "A value must match whole." };
  }
  const near = closest(wanted, known);
  return near === undefined ? undefined : { write: escapeValue(near) };
}

function inLowerCase(part: GlobPart): GlobPart {
  return part.flatMap((item): GlobPart => (typeof item === "string" ? [...item.toLowerCase()] : [item]));
}

export function nearGlob({ parts, prefix }: Glob, known: readonly string[]): NearMiss | undefined {
  const folded = compileGlob(parts.map(inLowerCase));
  const onlyPrefix = parts.length === 2 && parts[1]?.length === 0 && parts[0]?.length === [...prefix].length;
  const recased = known.find((text) => folded.matches(text.toLowerCase()));
  if (recased !== undefined) {
    return { write: onlyPrefix ? startingWith(recased.slice(0, prefix.length)) : escapeValue(recased), reason: CASE };
  }
  if (!onlyPrefix) return undefined;
  const parent = prefix.slice(0, -1);
  if (prefix.endsWith("/") && known.includes(parent)) return { write: escapeValue(parent) };
  const near = closest(prefix, [...new Set(known.map((text) => text.slice(0, prefix.length)))]);
  return near === undefined ? undefined : { write: startingWith(near) };
}

/** The glob for everything that starts with a text. */
function startingWith(prefix: string): string {
  const escaped = escapeValue(prefix);
  return escaped === prefix ? `${prefix}*` : `${escaped.slice(0, -1)}*"`;
}
