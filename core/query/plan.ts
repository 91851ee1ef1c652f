// Checks a query and compiles its expressions. Each mistake is refused with its fix.
import type { ASTNode } from "@marcbachmann/cel-js";
import { FleetError, quote } from "../errors.ts";
import type { JsonObject } from "../json.ts";
import { checkTextLimit, type Limits } from "../limits.ts";
import { OUTCOME_NAMES } from "../outcomes.ts";
import { meantName } from "../params/resemblance.ts";
import { compile, type Place } from "../predicate/compile.ts";
import { asCondition } from "../predicate/logic.ts";
import type { Operand } from "../predicate/operations.ts";
import type { Expression } from "../predicate/scope.ts";
import { refusal, textOf } from "../predicate/syntax.ts";
import { Failure, type Value } from "../predicate/values.ts";
import { type AggregateKind, AGGREGATES } from "./aggregates.ts";
import { FUNCTIONS, numberIn } from "./functions.ts";
import { DEVICE_FIELDS, readSource, type Source } from "./sources.ts";
import * as syntax from "./syntax.ts";

const MOST_EXPRESSIONS = 30;
const TIME_FIELDS = ["ts", "last_seen", "now"];
const OUTCOMES: readonly string[] = [...OUTCOME_NAMES, "offline"];
const KEEPS_TIME = ["min", "max", "bucket", "round", "int"];

export interface QueryText {
  readonly where?: string | undefined;
  readonly select: readonly string[];
  readonly groupBy: readonly string[];
  readonly orderBy: readonly string[];
}

/** A compiled expression. */
export interface Term {
  readonly text: string;
  readonly run: Expression["run"];
  /** The fields that it reads. */
  readonly paths: readonly string[][];
  /** The advice for each bare name that may be text without its quotes. */
  readonly unquoted: ReadonlyMap<string, string>;
  /** Nobody asked for it, so its failures are not counted. */
  readonly isImplied: boolean;
}

export interface Aggregate {
  readonly name: string;
  readonly kind: AggregateKind;
  /** Left out for `count()`. */
  readonly argument: Term | undefined;
  readonly fraction: number;
}

export interface Grouping {
  readonly keys: readonly Term[];
  readonly aggregates: readonly Aggregate[];
  /** The keys and then the aggregates of the group whose columns are being evaluated. */
  readonly current: Value[];
}

export interface Plan {
  readonly source: Source;
  readonly bindings: JsonObject;
  readonly where: Term | undefined;
  /** With this, `columns` and `order` are evaluated for each group. Without it, for each row. */
  readonly grouping: Grouping | undefined;
  readonly columns: readonly (Term & { readonly name: string; readonly isTime: boolean })[];
  readonly order: readonly (Term & { readonly descending: boolean })[];
}

type Extension = NonNullable<Place["extension"]>;

interface Parsed {
  readonly clause: string;
  readonly text: string;
  readonly node: ASTNode;
  readonly isImplied: boolean;
}

function refuse(message: string): never {
  throw new FleetError("invalid_argument", message);
}

/** Makes an error name the part of the query that it is in. */
function within<Result>(clause: string, work: () => Result): Result {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof FleetError) || clause === "where") throw error;
    throw new FleetError(error.code, error.message.replace(/^Bad predicate/, `Bad ${clause}`), error.details);
  }
}

function parsed(clause: string, text: string, isImplied = false): Parsed {
  if (text === "" && clause !== "where") refuse(`${clause} has an empty expression. Check its commas.`);
  if (/^distinct\s/i.test(text)) refuse(`There is no distinct. Use group_by ${quote(text.slice(8).trim())}.`);
  return { clause, text, isImplied, node: within(clause, () => syntax.parseExpression(text)) };
}

const functionName = (node: ASTNode): string => (node.op === "call" ? node.args[0].toLowerCase() : "");

const hasAggregate = (node: ASTNode): boolean =>
  AGGREGATES.has(functionName(node)) || syntax.childrenOf(node).some(hasAggregate);

function isTime(node: ASTNode): boolean {
  if (node.op === "id") return TIME_FIELDS.includes(node.args);
  return KEEPS_TIME.includes(functionName(node)) && syntax.childrenOf(node).slice(0, 1).some(isTime);
}

const queryFunctions: Extension = (node, place) => {
  const name = functionName(node);
  const meant = name && meantName(name, [...AGGREGATES.keys(), ...FUNCTIONS.keys()]);
  if (meant && meant !== name) throw refusal(node, `there is no function ${name}. Did you mean ${meant}?`);
  const operands = (): Operand[] => syntax.childrenOf(node).map((child) => compile(child, place));
  return FUNCTIONS.get(name)?.(node, operands());
};

/** Refuses a comparison that has the same value on every row. With `!=`, it would widen an `among_where`. */
function checkComparison(node: ASTNode, source: Source): void {
  const operands = ["==", "!=", "in", "<", "<=", ">", ">="].includes(node.op) ? syntax.childrenOf(node) : [];
  const field = operands.find(({ op }) => op === "id")?.args as string | undefined;
  if (field === undefined || !source.fields.includes(field)) return;
  for (const { op, args: text } of operands.flatMap((each) => (each.op === "list" ? syntax.childrenOf(each) : each))) {
    if (op !== "value" || typeof text !== "string") continue;
    if (TIME_FIELDS.includes(field))
      throw refusal(
        node,
        `${field} is in seconds since the epoch. Write now - 3600, or give a date as since or until.`,
      );
    if (field === "outcome" && node.op.match(/=$|in/) && !OUTCOMES.includes(text))
      throw refusal(node, `there is no outcome ${quote(text)}. There are ${OUTCOMES.join(", ")}.`);
  }
}

function fractionIn(node: ASTNode, name: string, [argument, percent, ...extra]: ASTNode[]): number {
  if (name !== "percentile") {
    if (!percent && (argument || name === "count")) return 0.5;
    throw refusal(node, `${name} takes one expression, as in ${name}(status.battery).`);
  }
  const amount = numberIn(percent);
  if (amount === undefined || amount > 100 || extra.length > 0)
    throw refusal(node, "percentile takes an expression and a number from 0 to 100, as in percentile(result.ms, 95).");
  return amount < 1 ? amount : amount / 100;
}

class Planner {
  private readonly aggregates: Aggregate[] = [];
  private readonly current: Value[] = [];
  /** The keys and aggregates so far, by their signatures. */
  private readonly slots = new Map<string, Expression>();
  private keys: Term[] | undefined;

  constructor(
    private readonly source: Source,
    private readonly bindings: JsonObject,
  ) {}

  get grouping(): Grouping | undefined {
    return this.keys && { keys: this.keys, aggregates: this.aggregates, current: this.current };
  }

  condition(where: Parsed): Term {
    const operand = this.compiled(where, this.overRow);
    return this.termOf(
      where,
      within(where.clause, () => asCondition(operand)),
    );
  }

  groupBy(keys: readonly Parsed[]): void {
    this.keys = keys.map((key, slot) => {
      const { type, run } = this.compiled(key, this.overRow);
      this.addSlot(key.node, type, slot);
      return this.termOf(key, run);
    });
  }

  output(expression: Parsed): Term {
    return this.termOf(expression, this.compiled(expression, this.keys ? this.overGroup : this.overRow).run);
  }

  private compiled({ clause, node }: Parsed, extension: Extension): Operand {
    return within(clause, () => compile(node, { depth: 0, locals: [], extension }));
  }

  private termOf({ text, node, isImplied }: Omit<Parsed, "clause">, run: Term["run"]): Term {
    return { text, run, isImplied, paths: syntax.pathsIn(node), unquoted: new Map(syntax.unquotedIn(node)) };
  }

  private addSlot(node: ASTNode, type: string, slot: number): Expression {
    const expression = { type, run: (): Value => this.current[slot] ?? null };
    this.slots.set(syntax.signatureOf(node), expression);
    return expression;
  }

  private readonly overRow: Extension = (node, place) => {
    if (AGGREGATES.has(functionName(node))) {
      const advice = "To find the largest groups, use it in order_by, as in count() desc.";
      throw refusal(node, `an aggregate can stand only in select and order_by, and not inside another. ${advice}`);
    }
    checkComparison(node, this.source);
    const [root = ""] = syntax.pathOf(node) ?? [];
    if (this.source.name === "calls" && DEVICE_FIELDS.includes(root) && !place.locals.includes(root))
      throw refusal(node, `a call has no ${root}. To find the calls to some devices, give a selector: device(ID).`);
    return queryFunctions(node, place);
  };

  private readonly overGroup: Extension = (node, place) => {
    const known = this.slots.get(syntax.signatureOf(node));
    if (known) return known;
    if (AGGREGATES.has(functionName(node))) return this.addAggregate(node);
    const path = syntax.pathOf(functionName(node) === "has" ? (syntax.childrenOf(node)[0] ?? node) : node);
    if (!path || this.isSameInGroup(path, place)) return queryFunctions(node, place);
    const shown = textOf(node);
    const advice = `Add ${shown} to group_by, or aggregate it, as in max(${shown}). To find the row with the most of something, use no aggregate: order_by it desc, with limit 1.`;
    refuse(`${shown} is neither grouped nor aggregated, so a group has no one value for it. ${advice}`);
  };

  private isSameInGroup(path: string[], { locals }: Place): boolean {
    const [root = ""] = path;
    if (locals.includes(root) || root === "bindings") return true;
    if (Object.hasOwn(this.bindings, root) && !this.source.fields.includes(root)) return true;
    // `labels.line` is read straight from a row, even where `labels` is a key.
    const shortest = DEVICE_FIELDS.includes(root) ? 2 : 1;
    return path.some((_, length) => length >= shortest && this.slots.has(syntax.pathText(path.slice(0, length))));
  }

  private addAggregate(node: ASTNode): Expression {
    const [name, parts] = [functionName(node), syntax.childrenOf(node)];
    const [kind, fraction] = [AGGREGATES.get(name)!, fractionIn(node, name, parts)];
    if (this.aggregates.length === MOST_EXPRESSIONS)
      throw new FleetError("limit_exceeded", `The limit for one query is ${MOST_EXPRESSIONS} aggregates.`);
    const argument = parts[0] && this.argumentOf(name, kind, parts[0]);
    const slot = this.keys!.length + this.aggregates.push({ name, kind, argument, fraction }) - 1;
    return this.addSlot(node, kind.type, slot);
  }

  /** A condition counts as 1 or 0, so that `sum` counts the rows that meet it and `avg` gives their share. */
  private argumentOf(name: string, kind: AggregateKind, node: ASTNode): Term {
    const { type, run } = compile(node, { depth: 0, locals: [], extension: this.overRow });
    const about = { text: textOf(node), node, isImplied: false };
    if (type !== "bool" || name === "count_distinct") return this.termOf(about, run);
    if (kind.takes === "anything")
      throw refusal(node, `count would count this whether it is true or false. Write sum(${about.text}).`);
    return this.termOf(about, (scope) => {
      const holds = run(scope);
      return holds instanceof Failure ? holds : holds ? 1n : 0n;
    });
  }
}

function itemsOf(clause: string, given: readonly string[], limits: Limits): string[] {
  checkTextLimit(limits, "whereBytes", given.join());
  const items = given.flatMap(syntax.splitList);
  if (items.length <= MOST_EXPRESSIONS) return items;
  throw new FleetError("limit_exceeded", `The limit for ${clause} is ${MOST_EXPRESSIONS} expressions.`);
}

type Column = Parsed & { readonly name: string };

function columnsIn(items: readonly string[], source: Source): Column[] {
  return items.flatMap((item) => {
    if (item === "*") return source.columns.map((name) => ({ ...parsed("select", name, true), name }));
    const { expression, name } = syntax.readColumn(item);
    return { ...parsed("select", expression), name };
  });
}

/** An expression, or as in SQL the name or the number of a column. */
function referenceTo(clause: string, text: string, columns: readonly Column[]): Parsed {
  const isNumbered = /^\d+$/.test(text);
  const names = [text, text.replace(/^(["'`])(.*)\1$/, "$2")];
  const column = isNumbered ? columns[Number(text) - 1] : columns.find(({ name }) => names.includes(name));
  if (!column && isNumbered) refuse(`${clause} ${text} names no column. Write the expression itself.`);
  if (column) return { ...column, clause, isImplied: false };
  return parsed(clause, clause === "order_by" && /^count$/i.test(text) && columns.some(isCount) ? "count()" : text);
}

const isCount = ({ node }: Column): boolean => functionName(node) === "count" && syntax.childrenOf(node).length === 0;

export function planQuery(source: Source, query: QueryText, bindings: JsonObject, limits: Limits): Plan {
  const planner = new Planner(source, bindings);
  checkTextLimit(limits, "whereBytes", query.where ?? "");
  const where = query.where === undefined ? undefined : planner.condition(parsed("where", query.where));
  let columns = columnsIn(itemsOf("select", query.select, limits), source);
  const named = itemsOf("group_by", query.groupBy, limits).map((item) => {
    const { expression, name } = syntax.readColumn(item);
    return { ...referenceTo("group_by", expression, columns), name };
  });
  // A key that has a name of its own can be selected by it.
  columns = columns.map((column) => ({
    ...(named.find(({ name }) => name === column.text) ?? column),
    name: column.name,
  }));
  if (columns.length === 0)
    columns = named.length > 0 ? [...named, ...columnsIn(["count()"], source)] : columnsIn(["*"], source);
  const asked = itemsOf("order_by", query.orderBy, limits).map((item) => {
    const { expression, descending } = syntax.readOrdering(item);
    return { ...referenceTo("order_by", expression, [...columns, ...named]), descending };
  });
  const isGrouped = named.length > 0 || [...columns, ...asked].some(({ node }) => hasAggregate(node));
  if (isGrouped) planner.groupBy(named);
  const implied = isGrouped
    ? named.map((key) => ({ ...key, descending: false }))
    : source.order.map(syntax.readOrdering).map((each) => ({ ...each, ...parsed("order_by", each.expression, true) }));
  return {
    source,
    bindings,
    where,
    columns: columns.map((column) => ({ ...planner.output(column), name: column.name, isTime: isTime(column.node) })),
    order: [...asked, ...implied].map((each) => ({ ...planner.output(each), descending: each.descending })),
    grouping: planner.grouping,
  };
}

/** A predicate over a source's rows. `clause` names it in an error. */
export function planCondition(source: Source, clause: string, text: string, limits: Limits): Term {
  checkTextLimit(limits, "whereBytes", text);
  return new Planner(source, {}).condition(parsed(clause, text));
}

function decidingTerms({ where, grouping, order }: Plan): Term[] {
  const taken = (grouping?.aggregates ?? []).map(({ argument }) => argument);
  return [where, ...order, ...(grouping?.keys ?? []), ...taken].filter((term) => term !== undefined);
}

export const termsOf = (plan: Plan): Term[] => [...decidingTerms(plan), ...plan.columns];

/** Whether a field is needed to decide which rows are on the page, and not only to show them. */
export const decidesBy = (plan: Plan, field: string): boolean =>
  decidingTerms(plan).some(({ paths }) => paths.some(([root]) => root === field));

/** A bare name can mean a field of the result too. */
export function readsResults(terms: readonly Term[]): boolean {
  const others = [...readSource("results").fields.filter((name) => name !== "result"), "bindings"];
  return terms.some(({ paths }) => paths.some(([root = ""]) => !others.includes(root)));
}
