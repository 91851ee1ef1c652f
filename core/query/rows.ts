// The rows of devices, results and events.
import { parseExactJson } from "../json.ts";
import { Failure, fromFreshJson, isMap, type Value } from "../predicate/values.ts";
import type { Row } from "./sources.ts";

/** What the fleet knows of a row's device now. */
export interface Liveness {
  readonly online: boolean;
  /** Left out if the device is forgotten, or hidden from the caller. */
  readonly lastSeenAtMs: number | undefined;
}

export const seconds = (ms: number): Value => fromFreshJson(Math.round(ms) / 1000);

const NEVER_SEEN = new Failure("The fleet has no record of this device, so it has no last_seen.");

export class DeviceRow implements Row {
  constructor(
    readonly device: Row["device"],
    private readonly liveness: Liveness,
  ) {}

  get name(): string {
    return this.device.id;
  }

  field(name: string): Value | undefined {
    const { online, lastSeenAtMs } = this.liveness;
    if (name === "device_id") return this.device.id;
    if (name === "online") return online;
    if (name === "last_seen") return lastSeenAtMs === undefined ? NEVER_SEEN : seconds(lastSeenAtMs);
    return undefined;
  }
}

export interface TargetState {
  /** Left out for an offline device of an operation with several functions. */
  readonly function: string | undefined;
  /** The name of an outcome, or `offline`. */
  readonly outcome: string;
  /** Left out unless it succeeded. */
  readonly resultJson: string | undefined;
  readonly error: { code: string; message: string } | undefined;
}

const NO_FUNCTION = new Failure("The device was offline, so no function was called.");
const NO_ERROR = new Failure("This target has no error. To allow for that, write has(error) && … first.");

/** Text that is not JSON is given as a string, as the client does. */
function valueIn(json: string): Value {
  try {
    return fromFreshJson(parseExactJson(json || "null"));
  } catch {
    return json;
  }
}

const memberOf = (whole: Value, name: string): Value | undefined => (isMap(whole) ? whole.get(name) : undefined);

/** A bare name that means the result or the payload on other rows must not quietly mean the status on this one. */
function notIn(whole: string, name: string, { status }: Row["device"]): Failure {
  const advice = Object.hasOwn(status, name)
    ? `For the device's present status, write status.${name}.`
    : "If it is text, put it in quotes.";
  return new Failure(`There is no ${name} in the ${whole}. ${advice}`);
}

export class ResultRow extends DeviceRow {
  private result: Value | undefined;

  constructor(
    device: Row["device"],
    liveness: Liveness,
    readonly target: TargetState,
  ) {
    super(device, liveness);
  }

  get isBlank(): boolean {
    return this.target.resultJson === undefined;
  }

  override field(name: string): Value | undefined {
    const { function: called, outcome, resultJson, error } = this.target;
    if (name === "function") return called ?? NO_FUNCTION;
    if (name === "outcome") return outcome;
    if (name === "error") return error ? fromFreshJson({ code: error.code, message: error.message }) : NO_ERROR;
    const own = super.field(name);
    if (own !== undefined) return own;
    if (resultJson === undefined) return name === "result" ? this.unknownName(name) : undefined;
    if (this.result === undefined) this.result = valueIn(resultJson);
    return name === "result" ? this.result : memberOf(this.result, name);
  }

  unknownName(name: string): Failure {
    if (!this.isBlank) return notIn("result", name, this.device);
    return new Failure(`There is no result: the outcome is ${this.target.outcome}.`);
  }
}

export class EventRow extends DeviceRow {
  private payload: Value | undefined;

  constructor(
    device: Row["device"],
    liveness: Liveness,
    private readonly event: { name: string; payloadJson: string },
    private readonly atMs: number,
  ) {
    super(device, liveness);
  }

  override field(name: string): Value | undefined {
    if (name === "event") return this.event.name;
    if (name === "ts") return seconds(this.atMs);
    const own = super.field(name);
    if (own !== undefined) return own;
    if (this.payload === undefined) this.payload = valueIn(this.event.payloadJson);
    return name === "payload" ? this.payload : memberOf(this.payload, name);
  }

  unknownName(name: string): Failure {
    return notIn("payload", name, this.device);
  }
}
