// The aggregate functions. Each keeps as little as it can of the values that it is given.
import { isNumber, type Value } from "../predicate/values.ts";
import { bytesOf, compareValues, identityOf } from "./order.ts";

/** One aggregate of one group. */
export interface Accumulator {
  /** Gives the number of bytes by which it has grown. */
  add(value: Value): number;
  result(): Value;
}

export interface AggregateKind {
  /** The CEL type of its result. */
  readonly type: string;
  /** Other values are left out, and their rows count as skipped. */
  readonly takes: "anything" | "numbers" | "numbers or texts";
  /** `fraction` is that of a percentile, from 0 to 1. */
  start(fraction: number): Accumulator;
}

class Count implements Accumulator {
  private count = 0;

  add(value: Value): number {
    if (value !== null) this.count++;
    return 0;
  }

  result(): Value {
    return BigInt(this.count);
  }
}

class DistinctCount implements Accumulator {
  private readonly seen = new Set<string>();

  add(value: Value): number {
    const [identity, before] = [identityOf(value), this.seen.size];
    return value !== null && this.seen.add(identity).size > before ? 2 * bytesOf(identity) : 0;
  }

  result(): Value {
    return BigInt(this.seen.size);
  }
}

/** Whole numbers are added exactly. The others use Neumaier's method, so that ten times 0.1 is 1. */
class Sum implements Accumulator {
  protected count = 0;
  private whole = 0n;
  private fractional: number | undefined;
  private lost = 0;

  add(value: Value): number {
    this.count++;
    if (typeof value === "bigint") this.whole += value;
    else {
      const [sum = 0, next] = [this.fractional, value as number];
      const total = (this.fractional = sum + next);
      this.lost += Math.abs(sum) >= Math.abs(next) ? sum - total + next : next - total + sum;
    }
    return 0;
  }

  result(): Value {
    if (this.count === 0) return null;
    return this.fractional === undefined ? this.whole : Number(this.whole) + (this.fractional + this.lost);
  }
}

class Mean extends Sum {
  override result(): Value {
    return this.count === 0 ? null : Number(super.result()) / this.count;
  }
}

/** The least or the greatest. Any number outranks any text. */
class Extreme implements Accumulator {
  private best: Value = null;

  constructor(private readonly greatest: boolean) {}

  add(value: Value): number {
    if (compareValues(value, this.best, this.greatest) >= 0) return 0;
    const growth = bytesOf(value) - bytesOf(this.best);
    this.best = value;
    return growth;
  }

  result(): Value {
    return this.best;
  }
}

/** Exact, so it keeps every value. Between two values it interpolates, as SQL's `percentile_cont` does. */
class Percentile implements Accumulator {
  private values = new Float64Array(4);
  private count = 0;

  constructor(private readonly fraction: number) {}

  add(value: Value): number {
    const { values } = this;
    if (this.count === values.length) (this.values = new Float64Array(2 * values.length)).set(values);
    this.values[this.count++] = Number(value);
    return this.values.byteLength - values.byteLength;
  }

  result(): Value {
    if (this.count === 0) return null;
    const sorted = this.values.subarray(0, this.count).sort();
    const place = this.fraction * (this.count - 1);
    const [below, above] = [sorted[Math.floor(place)]!, sorted[Math.ceil(place)]!];
    return below + (above - below) * (place - Math.floor(place));
  }
}

const mean: AggregateKind = { type: "double", takes: "numbers", start: () => new Mean() };
const percentile: AggregateKind = { type: "double", takes: "numbers", start: (fraction) => new Percentile(fraction) };

/** By their names in lower case. */
export const AGGREGATES: ReadonlyMap<string, AggregateKind> = new Map<string, AggregateKind>([
  ["count", { type: "int", takes: "anything", start: () => new Count() }],
  ["count_distinct", { type: "int", takes: "anything", start: () => new DistinctCount() }],
  ["sum", { type: "dyn", takes: "numbers", start: () => new Sum() }],
  ["avg", mean],
  ["mean", mean],
  ["average", mean],
  ["min", { type: "dyn", takes: "numbers or texts", start: () => new Extreme(false) }],
  ["max", { type: "dyn", takes: "numbers or texts", start: () => new Extreme(true) }],
  ["percentile", percentile],
  ["median", percentile],
]);

export function takes({ takes }: AggregateKind, value: Value): boolean {
  if (takes === "anything" || isNumber(value)) return true;
  return takes === "numbers or texts" && typeof value === "string";
}
