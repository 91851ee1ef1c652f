import type { CallRecord } from "../../proto/gen/fleetcall/store/v1/calls_pb.ts";
import type { Outcome } from "../../proto/gen/fleetcall/v1/common_pb.ts";
import { parseExactJson } from "../json.ts";
import { OUTCOME_NAMES, outcomeName } from "../outcomes.ts";
import { Failure, fromFreshJson, type Value } from "../predicate/values.ts";
import { NO_DEVICE } from "./execution.ts";
import { seconds } from "./rows.ts";
import type { Row } from "./sources.ts";

/** Lists the outcomes that occurred, and gives 0 for the others, so that `counts.failed > 0` works on every call. */
class Counts extends Map<Value, Value> {
  override get(key: Value): Value | undefined {
    return super.get(key) ?? (key === "offline" || OUTCOME_NAMES.some((name) => name === key) ? 0n : undefined);
  }
}

export function countsOf(occurred: Iterable<readonly [Outcome, number]>, offline = 0): Value {
  const counts = new Counts(Array.from(occurred, ([outcome, count]) => [outcomeName(outcome), BigInt(count)] as const));
  return offline > 0 ? counts.set("offline", BigInt(offline)) : counts;
}

const NOT_READ = countsOf([]);
const HIDDEN = new Failure("A viewer may not read the params or the reason of a call.");
const EXPIRED = new Failure("The operation's outcomes are not stored any more, so it has no counts.");

export class CallRow implements Row {
  readonly device = NO_DEVICE;
  complete: (() => Promise<void>) | undefined;
  private counts = NOT_READ;
  private params: Value | undefined;

  /** `readCounts` is for an operation, and gives nothing if that has expired. */
  constructor(
    private readonly record: CallRecord,
    private readonly showsArguments: boolean,
    readCounts: (correlationId: string) => Promise<Value | undefined>,
  ) {
    if (record.correlationId === "") return;
    this.complete = async () => {
      this.counts = (await readCounts(record.correlationId)) ?? EXPIRED;
      this.complete = undefined;
    };
  }

  get name(): string {
    return `the call at ${new Date(this.record.atMs).toJSON()}`;
  }

  field(name: string): Value | undefined {
    const { record, showsArguments } = this;
    switch (name) {
      case "ts":
        return seconds(record.atMs);
      case "caller":
      case "selector":
      case "function":
      case "action":
        return record[name];
      case "correlation_id":
        return record.correlationId || null;
      case "targets":
        return BigInt(record.targets);
      case "devices":
        return [...new Set(record.firstTargets.map(({ deviceId }) => deviceId))];
      case "counts":
        return record.correlationId === "" ? countsOf([[record.outcome, 1]]) : this.counts;
      case "reason":
        return showsArguments ? record.reason || null : HIDDEN;
      case "params":
        return showsArguments ? (this.params ??= fromFreshJson(parseExactJson(record.paramsJson || "{}"))) : HIDDEN;
      default:
        return undefined;
    }
  }
}
