import type { Glob } from "../selector/glob.ts";
import type { Term } from "../selector/selector.ts";
import { compareEndings, compareText } from "./order.ts";
import { SortedList } from "./sorted-list.ts";

/** A search that has been sized but not yet run. */
export interface Search<Entry> {
  /** How many entries it has to look at. */
  readonly cost: number;
  run(): Set<Entry>;
}

/** Ids, or the values of one label, found by their text, by how it starts or by how it ends. */
export class Dictionary<Entry extends { readonly text: string }> {
  readonly #byText = new Map<string, Entry>();
  readonly #byStart = new SortedList<Entry>((a, b) => compareText(a.text, b.text));
  readonly #byEnd = new SortedList<Entry>((a, b) => compareEndings(a.text, b.text));

  get size(): number {
    return this.#byText.size;
  }

  get(text: string): Entry | undefined {
    return this.#byText.get(text);
  }

  /** No entry with the same text may be present. */
  add(entry: Entry): Entry {
    this.#byText.set(entry.text, entry);
    this.#byStart.add(entry);
    this.#byEnd.add(entry);
    return entry;
  }

  delete(entry: Entry): void {
    if (!this.#byText.delete(entry.text)) return;
    this.#byStart.delete(entry);
    this.#byEnd.delete(entry);
  }

  /** Visits every entry in the order of its bytes. */
  forEach(visit: (entry: Entry) => void): void {
    this.#byStart.forEach(visit);
  }

  /** The search for the entries that one of a term's values matches. */
  search({ literals, globs }: Term): Search<Entry> {
    const spans = globs.map((glob) => ({ glob, ...this.#span(glob) }));
    return {
      cost: spans.reduce((sum, { from, to }) => sum + to - from, literals.size),
      run: () => {
        const found = new Set<Entry>();
        for (const literal of literals) {
          const entry = this.#byText.get(literal);
          if (entry) found.add(entry);
        }
        for (const { glob, list, from, to } of spans) {
          list.forEach((entry) => glob.matches(entry.text) && found.add(entry), from, to);
        }
        return found;
      },
    };
  }

  /** The shorter of the two stretches that hold every match of a glob. */
  #span({ prefix, suffix }: Glob): { list: SortedList<Entry>; from: number; to: number } {
    const starting = {
      list: this.#byStart,
      from: this.#byStart.rank(({ text }) => compareText(text, prefix) >= 0),
      to: this.#byStart.rank(({ text }) => compareText(text, prefix) > 0 && !text.startsWith(prefix)),
    };
    const ending = {
      list: this.#byEnd,
      from: this.#byEnd.rank(({ text }) => compareEndings(text, suffix) >= 0),
      to: this.#byEnd.rank(({ text }) => compareEndings(text, suffix) > 0 && !text.endsWith(suffix)),
    };
    return ending.to - ending.from < starting.to - starting.from ? ending : starting;
  }
}
