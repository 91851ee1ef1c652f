import type { CharacterSet, GlobPart } from "./glob.ts";
import type { Scanner } from "./scanner.ts";

/** One value as written: its parts, with a star between each two. */
export type Value = readonly GlobPart[];

type Subject = "name" | "value";

const ANY_CHARACTER: CharacterSet = { negated: true, ranges: [] };
const ENDS_BARE_VALUE = new Set(["", ",", ")", "]"]);

/** A backslash before a letter or a digit is itself, so that `C:\temp` needs no care. */
function readCharacter(scanner: Scanner): string {
  const character = scanner.next();
  return character === "\\" && /[^\p{L}\p{N}]/u.test(scanner.peek()) ? scanner.next() : character;
}

/** Adds a star, a question mark or a plain character to a value. */
function readItem(scanner: Scanner, parts: (string | CharacterSet)[][]): void {
  const part = parts.at(-1) ?? [];
  if (!scanner.take("*")) part.push(scanner.take("?") ? ANY_CHARACTER : readCharacter(scanner));
  else if (parts.length === 1 || part.length > 0) parts.push([]);
}

function readSet(scanner: Scanner): CharacterSet {
  const start = scanner.at++;
  const negated = scanner.take("!") || scanner.take("^");
  const readCode = (): number => {
    if (["", "(", ")", "["].includes(scanner.peek())) {
      throw scanner.error('this "[" is never closed; add "]", or put the value in quotes', start);
    }
    return readCharacter(scanner).codePointAt(0) ?? 0;
  };
  const ranges: [number, number][] = [];
  while (!scanner.take("]")) {
    const position = scanner.at;
    const low = readCode();
    const high = scanner.peek(1) !== "]" && scanner.take("-") ? readCode() : low;
    if (high < low) throw scanner.error("this range runs backwards; write the lower end first", position);
    ranges.push([low, high]);
  }
  if (ranges.length === 0) throw scanner.error("these brackets are empty; write a set such as [0-4]", start);
  return { negated, ranges };
}

function readQuoted(scanner: Scanner): Value {
  const start = scanner.at;
  const mark = scanner.next();
  const parts: string[][] = [[]];
  while (!scanner.take(mark)) {
    if (scanner.peek() === "") throw scanner.error(`this quote is never closed; add ${mark}`, start);
    readItem(scanner, parts);
  }
  return parts;
}

function readBare(scanner: Scanner, subject: Subject): Value {
  if (ENDS_BARE_VALUE.has(scanner.peek())) {
    throw scanner.expected(subject === "name" ? "a name, a key:value or *" : "a value, or * for any");
  }
  const parts: (string | CharacterSet)[][] = [[]];
  for (;;) {
    const spaces = scanner.takeWhile(/\s/);
    const character = scanner.peek();
    if (ENDS_BARE_VALUE.has(character)) return parts;
    for (const space of spaces) parts.at(-1)?.push(space);
    if (character === "(") throw scanner.error('a ")" is missing before this "(", or the value needs quotes');
    if (character === ":" && subject === "name") {
      throw scanner.error('what stands before this ":" is not a label key, which has only A-Z a-z 0-9 _ . -');
    }
    if (character === "[") parts.at(-1)?.push(readSet(scanner));
    else readItem(scanner, parts);
  }
}

function readValue(scanner: Scanner, subject: Subject): Value {
  const value = /["']/.test(scanner.peek()) ? readQuoted(scanner) : readBare(scanner, subject);
  scanner.skipSpaces();
  return value;
}

/** Tells the list `[a,b]` from the glob `[ab]*`, which goes on after its bracket. */
function startsList(scanner: Scanner): boolean {
  const start = scanner.at;
  if (!scanner.take("[")) return false;
  scanner.takeWhile(/[^[\],"'\\]/);
  const closed = scanner.take("]");
  scanner.skipSpaces();
  const isGlob = closed && !ENDS_BARE_VALUE.has(scanner.peek());
  scanner.at = start;
  return !isGlob;
}

/** Reads one value or a list of them, and the spaces after it. */
export function readValues(scanner: Scanner, subject: Subject): Value[] {
  if (!startsList(scanner)) return [readValue(scanner, subject)];
  const values: Value[] = [];
  scanner.take("[");
  do {
    scanner.skipSpaces();
    if (startsList(scanner)) throw scanner.error("a list cannot hold a list; write [a,b,c]");
    values.push(readValue(scanner, subject));
  } while (scanner.take(","));
  if (!scanner.take("]")) throw scanner.expected('"," or "]"');
  scanner.skipSpaces();
  return values;
}
