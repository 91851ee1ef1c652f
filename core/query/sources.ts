// The four things that a query can read, and the fields that their rows have.
import { FleetError, quote } from "../errors.ts";
import { meantName } from "../params/resemblance.ts";
import type { PredicateInput } from "../predicate/scope.ts";
import type { Value } from "../predicate/values.ts";

/** One row of a source. */
export interface Row {
  /** Gives `device_id`, `identity`, `labels` and `status`. */
  readonly device: PredicateInput["device"];
  /** The source's other fields. One that this row lacks gives a `Failure`. */
  field(name: string): Value | undefined;
  /** Names the row in an error. */
  readonly name: string;
  /** Set if the row is known to lack what the others have, so that its errors explain little. */
  readonly isBlank?: boolean;
  /** Set while its `counts` are yet to be read. */
  readonly complete?: (() => Promise<void>) | undefined;
}

export interface Source {
  readonly name: SourceName;
  readonly fields: readonly string[];
  /** The columns of a query that selects none. */
  readonly columns: readonly string[];
  /** Decides between rows that `order_by` leaves equal. */
  readonly order: readonly string[];
  /** Whether `since` and `until` apply. Its later rows then come first. */
  readonly hasPeriod: boolean;
}

export type SourceName = "devices" | "results" | "events" | "calls";

export const DEVICE_FIELDS = ["device_id", "identity", "labels", "status", "online", "last_seen"];
const CALL_COLUMNS = ["ts", "caller", "selector", "function", "params", "reason", "counts", "correlation_id"];

export const SOURCES: readonly Source[] = [
  {
    name: "devices",
    fields: DEVICE_FIELDS,
    columns: ["device_id", "online", "labels", "status"],
    order: [],
    hasPeriod: false,
  },
  {
    name: "results",
    fields: [...DEVICE_FIELDS, "function", "outcome", "result", "error"],
    columns: ["device_id", "function", "outcome", "result", "error"],
    order: ["device_id", "function"],
    hasPeriod: false,
  },
  {
    name: "events",
    fields: [...DEVICE_FIELDS, "event", "payload", "ts"],
    columns: ["ts", "device_id", "event", "payload"],
    order: ["ts desc"],
    hasPeriod: true,
  },
  {
    name: "calls",
    fields: [...CALL_COLUMNS, "action", "targets", "devices"],
    columns: CALL_COLUMNS,
    order: ["ts desc"],
    hasPeriod: true,
  },
];

export function readSource(from: string): Source {
  const wanted = from.trim().toLowerCase();
  const source = SOURCES.find(({ name }) => name === wanted || name === `${wanted}s`);
  if (source) return source;
  const names = SOURCES.map(({ name }) => name);
  const meant = meantName(wanted, names);
  const problem = wanted === "" ? "from is missing." : `There is no source ${quote(from)}.`;
  const advice = meant ? `Did you mean ${meant}?` : `A query reads one of ${names.join(", ")}.`;
  throw new FleetError("invalid_argument", `${problem} ${advice}`);
}
