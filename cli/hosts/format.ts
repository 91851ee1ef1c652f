export type Table = Record<string, unknown>;
export type Value = string | string[];

/** A language of configuration files. Both methods throw `Malformed`. */
export interface Format {
  parse(text: string): Table;
  /** Sets the value at a path, or removes it, and leaves the rest of the text as it is. */
  set(text: string, path: readonly string[], value: Value | undefined): string;
}

/** A mistake in a file. The message never quotes a value, which may be a secret. */
export class Malformed extends Error {
  constructor(text: string, offset: number, problem: string) {
    super(`line ${text.slice(0, offset).split(/\r\n?|\n/).length}: ${problem}`);
  }
}

export function isTable(value: unknown): value is Table {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function valueAt(root: unknown, path: readonly string[]): unknown {
  return path.reduce((value, key) => (isTable(value) ? value[key] : undefined), root);
}

export function lineEnding(text: string): string {
  return /\r\n?|\n/.exec(text)?.[0] ?? "\n";
}

function lineStart(text: string, offset: number): number {
  const before = text.slice(0, offset);
  return Math.max(before.lastIndexOf("\n"), before.lastIndexOf("\r")) + 1;
}

export function indentAt(text: string, offset: number): string {
  return /^[ \t]*/.exec(text.slice(lineStart(text, offset)))![0];
}

export function splice(text: string, start: number, end: number, insert = ""): string {
  return text.slice(0, start) + insert + text.slice(end);
}

/** Removes a stretch of text, and its line if nothing else is on it. */
export function cut(text: string, start: number, end: number): string {
  const from = lineStart(text, start);
  const rest = /^[ \t]*(\r\n?|\n)/.exec(text.slice(end));
  return rest && text.slice(from, start).trim() === ""
    ? splice(text, from, end + rest[0].length)
    : splice(text, start, end);
}

/** A value as both JSON and TOML write it. A list takes over the comments of the one that it replaces at `offset`. */
export function writeValue(value: Value, text = "", offset = 0, comments: readonly string[] = []): string {
  if (typeof value === "string") return JSON.stringify(value);
  const items = value.map((item) => JSON.stringify(item)).join(", ");
  if (comments.length === 0) return `[${items}]`;
  const newLine = lineEnding(text) + indentAt(text, offset);
  return `[${[...comments, items].map((line) => `${newLine}  ${line}`).join("")}${newLine}]`;
}
