// The expressions that failed on some rows: how many rows, an example, and the field that was probably meant.
import { meantName } from "../params/resemblance.ts";
import { ErrorSample } from "../predicate/sample.ts";
import { Scope, VARIABLES } from "../predicate/scope.ts";
import { Failure, isMap, type Value } from "../predicate/values.ts";
import type { Term } from "./plan.ts";
import { type Row, type Source, SOURCES } from "./sources.ts";
import { pathText } from "./syntax.ts";

const MOST_FIELDS = 1000;
const DEEPEST = 4;
const FIELDS_NAMED = 15;
/** Every failing row is looked at up to this many, and then ever fewer. */
const ROWS_SAMPLED = 32;

function hasField(scope: Scope, [root = "", ...keys]: readonly string[]): boolean {
  try {
    const variable = VARIABLES.get(root);
    if (variable && keys.length === 0) return true;
    let value = variable ? variable.field(scope.input, keys.shift()!) : scope.lookUp(root);
    for (const key of keys) value = isMap(value) ? value.get(key) : undefined;
    return value !== undefined && !(value instanceof Failure);
  } catch {
    // A status that cannot be read has no fields.
    return false;
  }
}

export class Failures {
  /** The rows on which something failed. */
  rows = 0;
  private readonly errors = new ErrorSample();
  private blankError: string | undefined;
  private noted = 0;
  private readonly failed = new Set<Term>();
  private readonly worked = new Set<Term>();
  /** The fields that each expression reads, and that no row has had so far. */
  private readonly unseen = new Map<Term, readonly string[][]>();
  /** The fields that the sampled rows have, by their text. */
  private readonly fields = new Map<string, string[]>();

  constructor(private readonly source: Source) {}

  get sample(): string | undefined {
    return this.errors.text ?? this.blankError;
  }

  /** For every row, failing or not, so that "No row has" is true. */
  noteFields(term: Term, scope: Scope): void {
    if (term.isImplied || this.worked.has(term)) return;
    const paths = this.unseen.get(term) ?? term.paths;
    if (paths.length > 0)
      this.unseen.set(
        term,
        paths.filter((path) => !hasField(scope, path)),
      );
  }

  noteOfGroup(reason: string): void {
    this.errors.offer(reason);
  }

  noteSuccess(term: Term): void {
    this.worked.add(term);
  }

  /** The caller counts the row, since several of its expressions may fail. */
  note(term: Term, row: Row, reason: () => string): void {
    if (row.isBlank) return void (this.blankError ??= `${row.name}: ${reason()}`);
    if (!this.errors.isFinal) this.errors.offer(reason(), row.name);
    this.failed.add(term);
    if (this.noted++ % Math.ceil(this.noted / ROWS_SAMPLED) === 0) this.learnFields(row);
  }

  /** For an expression that worked on no row: the nearest field to one that no row has. */
  hint(bindings: object): string | undefined {
    const terms = [...this.failed].filter((term) => !this.worked.has(term));
    const paths = terms.flatMap((term) => this.unseen.get(term) ?? []);
    const known = [...this.fields.values()];
    const exists = (path: string[]): boolean =>
      path[0] === "bindings" ||
      Object.hasOwn(bindings, path[0]!) ||
      this.fields.has(pathText(path.slice(0, DEEPEST))) ||
      (path.length === 1 && this.source.fields.includes(path[0]!)) ||
      (!this.source.fields.includes(path[0]!) && known.some((field) => field[1] === path[0]));
    const unquoted = new Map(terms.flatMap((term) => [...term.unquoted]));
    const advice = paths.filter((path) => !exists(path)).map((path) => this.adviceFor(path, unquoted.get(path[0]!)));
    const { path, near, quoting } = advice.find((each) => each.near) ?? advice[0] ?? {};
    return (
      path && `No row has ${pathText(path)}. ${[near, quoting].filter(Boolean).join(" ") || this.listFields(path)}`
    );
  }

  private adviceFor(path: string[], quoting: string | undefined): { path: string[]; near?: string; quoting?: string } {
    // A piece of lab-A is no misspelt field.
    if (quoting && !quoting.endsWith(`"${path[0]}".`)) return { path, quoting };
    const near = this.nearest(path);
    const asText = path.length === 1 && near?.startsWith("Did") && near.endsWith(`.${path[0]}?`);
    return { path, near, quoting: quoting ?? (asText ? "If it is text, put it in quotes." : undefined) };
  }

  private nearest(path: string[]): string | undefined {
    const [root = "", leaf = ""] = [path[0], path.at(-1)];
    const known = [...this.fields.values()];
    const beside = known.filter((field) => pathText(field.slice(0, -1)) === pathText(path.slice(0, -1)));
    for (const fields of [known.filter((field) => field.at(-1) === leaf), beside, known]) {
      const meant = meantName(
        leaf,
        fields.map((field) => field.at(-1)!),
      );
      const field = fields.find((each) => each.at(-1) === meant);
      if (field) return `Did you mean ${pathText(field)}?`;
    }
    const other = !this.source.fields.includes(root) && SOURCES.find(({ fields }) => fields.includes(root));
    return other ? `${root} is a field of ${other.name}, and this query reads ${this.source.name}.` : undefined;
  }

  private listFields([root]: string[]): string {
    const inside = [...this.fields.values()].filter((field) => field.length === 2 && field[0] === root).map(pathText);
    const names = inside.length > 0 ? inside : this.source.fields;
    return `There are ${names.slice(0, FIELDS_NAMED).join(", ")}${names.length > FIELDS_NAMED ? " and more" : ""}.`;
  }

  private learnFields(row: Row): void {
    const scope = new Scope({ device: row.device, row });
    for (const name of this.source.fields) {
      try {
        this.learn([name], VARIABLES.get(name)?.whole(scope) ?? scope.lookUp(name));
      } catch {
        // A status that cannot be read has no fields.
      }
    }
  }

  private learn(path: string[], value: Value | undefined): void {
    if (value === undefined || value instanceof Failure || this.fields.size >= MOST_FIELDS) return;
    this.fields.set(pathText(path), path);
    if (!isMap(value) || path.length === DEEPEST) return;
    for (const [key, item] of value) if (typeof key === "string" && key.length < 100) this.learn([...path, key], item);
  }
}
