import type { FleetDevice } from "../device.ts";
import { isFailedStatus } from "../fleet/status.ts";
import { isJsonObject, type JsonObject, type JsonValue, stringifyJson } from "../json.ts";
import { fromJson, type Failure, type Value } from "./values.ts";

/** What a predicate reads. Conversions are cached by object identity, so never change an object that was passed. */
export interface PredicateInput {
  device: Pick<FleetDevice, "id" | "labels" | "identity" | "status">;
  bindings?: JsonObject;
  /** An event's payload. It is the variable `payload`, and its fields come first for bare names. */
  payload?: JsonValue;
  /** The fields that a query's source adds. They come first for bare names. One that this row lacks gives a `Failure`. */
  row?: {
    field(name: string): Value | undefined;
    /** If set, a bare name never means a field of the status, and one that means nothing else gives this. */
    unknownName?(name: string): Failure;
  };
  /** Is charged the steps that the evaluation takes. */
  allowance?: { steps: number };
}

/** A compiled part of a predicate. */
export interface Expression {
  /** Its CEL type without parameters, or `dyn` if only the data can tell. */
  readonly type: string;
  readonly run: (scope: Scope) => Value | Failure;
  /** Whether its value is a label of this device. */
  readonly isLabel?: (scope: Scope) => boolean;
}

/** Not an operator's setting: a device and the control plane must run out at the same step. */
const MAX_STEPS = 100_000;

const NO_FIELDS: JsonObject = {};

function fieldOf(object: JsonValue | undefined, key: string): Value | undefined {
  const json = isJsonObject(object) && Object.hasOwn(object, key) ? object[key] : undefined;
  return json === undefined ? undefined : fromJson(json);
}

interface Variable {
  /** Reads one field and converts nothing else. */
  field(input: PredicateInput, key: string): Value | undefined;
  whole(scope: Scope): Value;
}

const labels: Variable = {
  field: ({ device }, key) => device.labels.get(key),
  whole: ({ input }) => input.device.labels,
};
/** Nothing is known of a status that could not be read, not even that it lacks a field. */
function readable(status: JsonObject): JsonObject {
  if (!isFailedStatus(status)) return status;
  throw new Error(`The device's status cannot be read: ${stringifyJson(status.status_error)}`);
}

const status: Variable = {
  field: ({ device }, key) => fieldOf(Object.hasOwn(device.status, key) ? device.status : readable(device.status), key),
  whole: ({ input }) => fromJson(readable(input.device.status)),
};
const bindings: Variable = {
  field: (input, key) => fieldOf(input.bindings, key),
  whole: ({ input }) => fromJson(input.bindings ?? NO_FIELDS),
};
const identity: Variable = {
  field: ({ device }, key) => (key === "device_id" ? device.id : fieldOf(device.identity, key)),
  whole: (scope) => (scope.identity ??= fromJson({ ...scope.input.device.identity, device_id: scope.input.device.id })),
};

/** The variables that always exist. */
export const VARIABLES: ReadonlyMap<string, Variable> = new Map(Object.entries({ bindings, labels, status, identity }));

/** The state of one evaluation. */
export class Scope {
  readonly input: PredicateInput;
  /** The variables of the enclosing `all`, `exists`, `map` and `filter`, outermost first. */
  readonly locals: Value[] = [];
  /** `identity` with `device_id`, once it was needed whole. */
  identity: Value | undefined;
  #steps = 0;

  constructor(input: PredicateInput) {
    this.input = input;
  }

  /** Counts work before it is done. Throws when the budget is gone, so that no `||` can overrule that. */
  spend(steps: number): void {
    this.#steps += steps;
    if (this.input.allowance) this.input.allowance.steps -= steps;
    if (this.#steps <= MAX_STEPS) return;
    throw new Error(
      `The predicate needs more than ${MAX_STEPS} steps. Use fewer nested loops or less data, ` +
        "or look a value up with `in` or an index.",
    );
  }

  /** The meaning of a bare name. A field that holds null counts as present. */
  lookUp(name: string): Value | undefined {
    const { input } = this;
    let value = this.#fromRequest(name);
    if (value === undefined) value = labels.field(input, name);
    if (value === undefined && input.row?.unknownName) {
      value = identity.field(input, name);
      return value === undefined ? input.row.unknownName(name) : value;
    }
    if (value === undefined) value = fieldOf(input.device.status, name);
    if (value === undefined) value = identity.field(input, name);
    return value === undefined ? status.field(input, name) : value;
  }

  meansLabel(name: string): boolean {
    return this.input.device.labels.has(name) && this.#fromRequest(name) === undefined;
  }

  #fromRequest(name: string): Value | undefined {
    const { payload, row } = this.input;
    const own = row?.field(name);
    if (own !== undefined) return own;
    if (payload !== undefined && name === "payload") return fromJson(payload);
    const value = fieldOf(payload, name);
    return value === undefined ? bindings.field(this.input, name) : value;
  }
}
