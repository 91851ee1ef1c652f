import { distance } from "fastest-levenshtein";

/** The cost of an edit distance grows with the square of the length. */
const LONGEST_COMPARED = 64;
/** A shorter name is one edit away from too many others, as `x` is from `y`. */
const SHORTEST_FUZZY = 4;
const LONGEST_UNIT = 3;

function wordsOf(name: string): string[] {
  const spaced = name.replace(/([a-z\d])([A-Z])/g, "$1 $2").toLowerCase();
  return spaced.split(/[\s_.-]+/).filter(Boolean);
}

const sortedLetters = (text: string): string => [...text].sort().join("");

function isSlipFor(given: string, wanted: string): boolean {
  const length = Math.max(given.length, wanted.length);
  if (length < SHORTEST_FUZZY) return given === wanted;
  if (given.length >= SHORTEST_FUZZY && wanted.startsWith(given)) return true;
  const edits = distance(given, wanted);
  return edits <= 1 || (edits === 2 && (length >= 8 || sortedLetters(given) === sortedLetters(wanted)));
}

function resembles(given: string[], wanted: string[]): boolean {
  if (given.length === 0 || wanted.length === 0) return false;
  if (isSlipFor(given.join(""), wanted.join(""))) return true;
  // `speed` for `max_speed`, and `speed_mm` for `speed`.
  if (given.every((word) => wanted.includes(word)) || wanted.every((word, at) => given[at] === word)) return true;
  if (wanted.length === 1 || wanted.at(-1)!.length > LONGEST_UNIT) return false;
  // `sped` or `speed_metres` for `speed_mm`.
  const stem = wanted.slice(0, -1).join("");
  return isSlipFor(given.join(""), stem) || given.slice(0, -1).join("") === stem;
}

/** The declared name that an undeclared one was probably meant to be. */
export function meantName(given: string, declared: readonly string[]): string | undefined {
  if (given.length > LONGEST_COMPARED) return undefined;
  const words = wordsOf(given);
  return declared
    .filter((name) => name.length <= LONGEST_COMPARED && resembles(words, wordsOf(name)))
    .sort((one, other) => distance(given, one) - distance(given, other))[0];
}
