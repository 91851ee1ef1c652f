import { FleetError, quote } from "../errors.ts";

const SHOWN_AROUND = 40;
const INVISIBLE = /[\p{C}\p{Z}]/gu;

/** A cursor over the characters of a selector, which knows how to point at a mistake. */
export class Scanner {
  at = 0;
  readonly #characters: readonly string[];

  constructor(text: string) {
    this.#characters = Array.from(text);
  }

  /** The character that many places ahead; empty past the end. */
  peek(ahead = 0): string {
    return this.#characters[this.at + ahead] ?? "";
  }

  next(): string {
    return this.#characters[this.at++] ?? "";
  }

  /** Moves past `character` if it is next. */
  take(character: string): boolean {
    if (this.peek() !== character) return false;
    this.at++;
    return true;
  }

  takeWhile(allowed: RegExp): string {
    let text = "";
    while (this.peek() !== "" && allowed.test(this.peek())) text += this.next();
    return text;
  }

  skipSpaces(): void {
    this.takeWhile(/\s/);
  }

  /** The error for finding something other than `wanted` here. */
  expected(wanted: string): FleetError {
    return this.error(`expected ${wanted}, found ${this.peek() === "" ? "the end" : quote(this.peek())}`);
  }

  error(problem: string, position = this.at): FleetError {
    const start = Math.max(0, position - SHOWN_AROUND);
    const end = position + SHOWN_AROUND;
    const opening = start > 0 ? "…" : "";
    const shown = this.#characters.slice(start, end).join("").replace(INVISIBLE, " ");
    const line = `${opening}${shown}${end < this.#characters.length ? "…" : ""}`;
    const caret = `${" ".repeat(opening.length + position - start)}^`;
    const message = `Bad selector at position ${position}: ${problem}.\n  ${line}\n  ${caret}`;
    return new FleetError("selector_parse_error", message, { position });
  }
}
