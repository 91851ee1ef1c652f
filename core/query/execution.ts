// Runs a plan over rows as they come. It keeps only the groups, or the rows up to the end of the page.
import { FleetError, messageOf } from "../errors.ts";
import type { JsonValue } from "../json.ts";
import type { Limits } from "../limits.ts";
import { explainOperand } from "../predicate/operations.ts";
import { Scope } from "../predicate/scope.ts";
import { Failure, isNumber, toJson, type Value } from "../predicate/values.ts";
import { type Accumulator, takes } from "./aggregates.ts";
import { Failures } from "./failures.ts";
import { bytesOf, identityOf, type PageRequest, type Ranked, TopRows } from "./order.ts";
import type { Grouping, Plan, Term } from "./plan.ts";
import type { Row } from "./sources.ts";

const ROW_BYTES = 120;
const GROUP_BYTES = 200;
const AGGREGATE_BYTES = 80;

/** Lets a long piece of work share its process. */
export interface Pacer {
  /** Gives a promise when it is time to let other work run. It rejects if this work must end. */
  pause(): Promise<void> | undefined;
}

export interface Table {
  readonly rows: JsonValue[][];
  readonly nextOffset: number | undefined;
  readonly matched: number;
  readonly skipped: number;
  readonly sampleError: string | undefined;
  readonly groups: number | undefined;
  readonly hint: string | undefined;
}

interface Kept extends Ranked {
  cells: Value[];
  readonly bytes: number;
  /** Kept only if it has fields that are yet to be read. */
  readonly row: Row | undefined;
}

interface Group {
  readonly keys: Value[];
  readonly accumulators: Accumulator[];
  /**
   * `min` and `max` leave out texts if they also get a number, which may come later. This counts the rows that gave them
   * texts, by a bit for each such aggregate.
   */
  rowsWithTexts?: Map<number, number>;
}

export const NO_DEVICE: Row["device"] = { id: "", labels: new Map(), identity: {}, status: {} };

const isFinite = (value: Value): boolean => typeof value !== "number" || Number.isFinite(value);

function attempt(term: Term, scope: Scope): Value | Failure {
  try {
    const value = term.run(scope);
    return isFinite(value) ? value : new Failure(`${term.text} is not a finite number.`);
  } catch (thrown) {
    return new Failure(messageOf(thrown));
  }
}

/** Evaluates expressions on one row after another, and counts the rows on which they fail. */
export class Evaluator {
  readonly failures: Failures;
  /** Whether something has failed on the present row. */
  hasFailed = false;
  private row!: Row;
  private scope!: Scope;

  constructor(private readonly plan: Pick<Plan, "source" | "bindings" | "where">) {
    this.failures = new Failures(plan.source);
  }

  /** Moves on to a row, and says whether it passes `where`. */
  enter(row: Row): boolean {
    const { where, bindings } = this.plan;
    this.row = row;
    this.scope = new Scope({ device: row.device, bindings, row });
    this.hasFailed = false;
    return !where || this.valueOf(where) === true;
  }

  /** Nothing if it fails. */
  valueOf(term: Term): Value | undefined {
    const value = attempt(term, this.scope);
    this.failures.noteFields(term, this.scope);
    if (value instanceof Failure) return void this.fail(term, () => value.reason);
    // `a && b` is false for a misspelt `b` wherever `a` is false.
    if (value !== false) this.failures.noteSuccess(term);
    return value;
  }

  fail(term: Term, reason: () => string): void {
    if (term.isImplied) return;
    if (!this.hasFailed) this.failures.rows++;
    this.hasFailed = true;
    this.failures.note(term, this.row, reason);
  }
}

export class Execution {
  private matched = 0;
  private groupBytes = 0;
  private readonly evaluator: Evaluator;
  private readonly groups = new Map<string, Group>();
  private readonly top: TopRows<Kept>;
  private readonly hasOwnColumns: boolean;

  constructor(
    private readonly plan: Plan,
    private readonly page: PageRequest,
    private readonly limits: Limits,
  ) {
    this.evaluator = new Evaluator(plan);
    this.top = new TopRows(
      plan.order.map(({ descending }) => descending),
      page,
    );
    this.hasOwnColumns = plan.columns.some(({ isImplied }) => !isImplied);
    // Without keys there is one group, even of no rows.
    if (plan.grouping?.keys.length === 0) this.groupOf(plan.grouping, []);
  }

  /** Throws `limit_exceeded` if the query needs too many groups or bytes. */
  add(row: Row): void {
    const { evaluator, plan, top } = this;
    if (!evaluator.enter(row)) return;
    this.matched++;
    if (plan.grouping) return this.addToGroup(plan.grouping);
    const keys = plan.order.map((term) => evaluator.valueOf(term) ?? null);
    const ranked = { keys, serial: plan.source.hasPeriod ? -this.matched : this.matched };
    const isWanted = top.wants(ranked);
    // Columns that were asked for are evaluated on every row, so that `skipped` is the same on every page.
    if (!isWanted && !this.hasOwnColumns) return;
    const cells = plan.columns.map((term) => evaluator.valueOf(term) ?? null);
    if (isWanted) this.keep(ranked, cells, row.complete && row);
  }

  async finish(pacer: Pacer): Promise<Table> {
    const { plan, page, groups, matched } = this;
    const { failures } = this.evaluator;
    for (const group of groups.values()) {
      this.addGroupRow(plan.grouping!, group);
      const pause = pacer.pause();
      if (pause) await pause;
    }
    const kept = this.top.page();
    for (const each of plan.columns.some(({ paths }) => paths.some(([root]) => root === "counts")) ? kept : []) {
      if (!each.row) continue;
      await each.row.complete?.();
      await pacer.pause();
      each.cells = this.outputs(plan.columns, new Scope({ device: each.row.device, ...plan, row: each.row }));
    }
    const end = page.offset + kept.length;
    return {
      rows: kept.map(({ cells }) => cells.map(toJson)),
      nextOffset: end < (plan.grouping ? groups.size : matched) ? end : undefined,
      matched,
      skipped: failures.rows,
      sampleError: failures.rows > 0 ? failures.sample : undefined,
      groups: plan.grouping?.keys.length ? groups.size : undefined,
      hint: failures.hint(plan.bindings),
    };
  }

  private addToGroup(grouping: Grouping): void {
    const { evaluator } = this;
    const group = this.groupOf(
      grouping,
      grouping.keys.map((term) => evaluator.valueOf(term) ?? null),
    );
    let texts = 0;
    grouping.aggregates.forEach(({ name, kind, argument }, at) => {
      const value = argument ? evaluator.valueOf(argument) : true;
      if (value === undefined) return;
      if (!takes(kind, value))
        return evaluator.fail(argument!, () => {
          const advice =
            typeof value === "boolean" ? ` For a condition, write ${name}(${argument!.text} == true).` : "";
          return `${name} needs ${kind.takes}, but ${explainOperand(argument!.text, value)}.${advice}`;
        });
      if (typeof value === "string" && kind.takes !== "anything") texts |= 1 << at;
      this.groupBytes += group.accumulators[at]!.add(value);
    });
    if (texts !== 0 && !evaluator.hasFailed) {
      const counts = (group.rowsWithTexts ??= new Map<number, number>());
      if (!counts.has(texts)) this.groupBytes += GROUP_BYTES;
      counts.set(texts, (counts.get(texts) ?? 0) + 1);
    }
    if (this.groupBytes > this.limits.queryBytes)
      throw this.tooLarge(
        "Group by less, or narrow the selector or where. percentile and count(distinct …) keep their values.",
      );
  }

  private groupOf({ aggregates }: Grouping, keys: Value[]): Group {
    const identity = keys.length === 1 ? identityOf(keys[0]!) : keys.map(identityOf).join();
    let group = this.groups.get(identity);
    if (group) return group;
    const { queryGroups } = this.limits;
    if (this.groups.size === queryGroups) {
      const advice = "Group by something with fewer values, such as bucket(x, WIDTH), or narrow the selector or where.";
      throw new FleetError("limit_exceeded", `The limit for one query is ${queryGroups} groups. ${advice}`);
    }
    group = { keys, accumulators: aggregates.map(({ kind, fraction }) => kind.start(fraction)) };
    this.groups.set(identity, group);
    this.groupBytes += GROUP_BYTES + identity.length + bytesOf(keys) + AGGREGATE_BYTES * aggregates.length;
    return group;
  }

  private addGroupRow({ current, aggregates }: Grouping, { keys, accumulators, rowsWithTexts }: Group): void {
    const { plan } = this;
    const { failures } = this.evaluator;
    const results = accumulators.map((each) => each.result());
    for (const [texts, count] of rowsWithTexts ?? []) {
      const mixed = aggregates.find((_, at) => texts & (1 << at) && isNumber(results[at]!));
      if (!mixed) continue;
      failures.rows += count;
      failures.noteOfGroup(
        `${mixed.name} leaves out the rows in which ${mixed.argument!.text} is text, since others have numbers.`,
      );
    }
    current.splice(0, Infinity, ...keys, ...results);
    const scope = new Scope({ device: NO_DEVICE, bindings: plan.bindings });
    const ranked = { keys: this.outputs(plan.order, scope), serial: 0 };
    if (this.top.wants(ranked)) this.keep(ranked, this.outputs(plan.columns, scope), undefined);
  }

  private outputs(terms: readonly Term[], scope: Scope): Value[] {
    return terms.map((term) => attempt(term, scope)).map((value) => (value instanceof Failure ? null : value));
  }

  private keep({ keys, serial }: Ranked, cells: Value[], row: Row | undefined): void {
    const { top, limits } = this;
    top.add({ keys, serial, cells, row, bytes: ROW_BYTES + bytesOf(keys) + bytesOf(cells) });
    if (top.bytes <= 2 * limits.queryBytes) return;
    top.prune();
    if (top.bytes > limits.queryBytes)
      throw this.tooLarge("Select less or lower the offset. To read far, add a where that starts after the last row.");
  }

  private tooLarge(advice: string): FleetError {
    const limit = `The limit for what one query holds in memory is ${this.limits.queryBytes} bytes.`;
    return new FleetError("limit_exceeded", `${limit} ${advice}`);
  }
}
