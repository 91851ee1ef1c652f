// Says in a few words what the fields of many JSON values hold, so that nobody has to sample them.
import { type ValueCount, ValueTally } from "../fleet/histogram.ts";
import { compareText } from "../fleet/order.ts";
import { isJsonObject, type JsonValue } from "../json.ts";
import { pathText } from "./syntax.ts";

const MOST_FOLLOWED = 1000;
const MOST_SHOWN = 100;
const DEEPEST = 3;
const LONGEST_TEXT = 100;
/** A field such as a serial number has a text for each device. Past this many, new ones are only counted together. */
const MOST_TEXTS = 200;
const TEXTS_SHOWN = 5;

export interface FieldSummary {
  /** Its path, such as `arm.angle`. Empty for values that are not objects. */
  key: string;
  /** Its types, commonest first, such as `number|null`. */
  type: string;
  count: number;
  min?: number;
  max?: number;
  mean?: number;
  values: ValueCount[];
  /** How many have a text that is not in `values`. */
  others: number;
}

function typeOf(value: JsonValue): string {
  if (value === null) return "null";
  if (Array.isArray(value)) return "list";
  return typeof value === "bigint" ? "number" : typeof value;
}

/** Six digits, unless the values differ only beyond those, as times do. */
function shortened(mean: number, min: number, max: number): number {
  const short = Number(mean.toPrecision(6));
  return Math.abs(short - mean) <= (max - min) / 1000 ? short : Math.min(max, Math.max(min, mean));
}

class Field {
  readonly children = new Map<string, Field>();
  private readonly types = new ValueTally();
  private readonly values = new ValueTally();
  private readonly numbers = { count: 0, sum: 0, min: Infinity, max: -Infinity };
  private texts = 0;

  constructor(private readonly path: readonly string[]) {}

  get count(): number {
    return this.types.holders;
  }

  childFor(key: string): Field {
    const child = new Field([...this.path, key]);
    this.children.set(key, child);
    return child;
  }

  add(value: JsonValue): void {
    const { numbers, values } = this;
    this.types.add(typeOf(value), 1);
    if (typeof value === "number" || typeof value === "bigint") {
      const amount = Number(value);
      numbers.count++;
      numbers.sum += amount;
      numbers.min = Math.min(numbers.min, amount);
      numbers.max = Math.max(numbers.max, amount);
    } else if (typeof value === "string" || typeof value === "boolean") {
      const text = String(value);
      this.texts++;
      if (text.length <= LONGEST_TEXT && (values.size < MOST_TEXTS || values.has(text))) values.add(text, 1);
    }
  }

  summary(): FieldSummary {
    const { count, sum, min, max } = this.numbers;
    const values = this.values.top(TEXTS_SHOWN);
    return {
      key: pathText(["", ...this.path]).replace(/^\./, ""),
      type: this.types
        .top(Infinity)
        .map(({ value }) => value)
        .join("|"),
      count: this.count,
      ...(count > 0 && { min, max, mean: shortened(sum / count, min, max) }),
      values,
      others: values.reduce((left, each) => left - each.count, this.texts),
    };
  }
}

export class Summariser {
  private readonly root = new Field([]);
  private readonly fields = [this.root];
  private overflowed = false;

  add(value: JsonValue): void {
    this.visit(this.root, value, 0);
  }

  /** The commonest fields first. `more` says that some were left out. */
  result(): { fields: FieldSummary[]; more: boolean } {
    const all = this.fields.filter(({ count }) => count > 0).map((field) => field.summary());
    all.sort((a, b) => b.count - a.count || compareText(a.key, b.key));
    return { fields: all.slice(0, MOST_SHOWN), more: this.overflowed || all.length > MOST_SHOWN };
  }

  private visit(field: Field, value: JsonValue, depth: number): void {
    if (!isJsonObject(value) || depth === DEEPEST) return field.add(value);
    for (const key of Object.keys(value)) {
      let child = field.children.get(key);
      if (!child && key.length <= LONGEST_TEXT && this.fields.length < MOST_FOLLOWED)
        this.fields.push((child = field.childFor(key)));
      if (child) this.visit(child, value[key]!, depth + 1);
      else this.overflowed = true;
    }
  }
}
