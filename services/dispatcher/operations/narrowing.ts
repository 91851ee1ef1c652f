// `among` and `retry`: calls whose targets are some of those of an earlier operation.
import { FleetError, quote } from "../../../core/errors.ts";
import { isFailure, OUTCOME_NAMES, outcomeName } from "../../../core/outcomes.ts";
import { Evaluator } from "../../../core/query/execution.ts";
import { planCondition, readsResults } from "../../../core/query/plan.ts";
import { readSource, type Row } from "../../../core/query/sources.ts";
import { parseSelector } from "../../../core/selector/parse.ts";
import type { Started } from "../../../proto/gen/fleetcall/store/v1/operations_pb.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import type { Among, OperationSpec, Retry } from "../../../proto/gen/fleetcall/v1/operation_pb.ts";
import type { OperationFinder } from "../../operations/finder.ts";
import type { OperationReader } from "../../operations/reader.ts";
import { offlineDevicesOf, scanResults } from "../../query/results.ts";
import { QueryScheduler } from "../../query/scheduler.ts";
import { readBindings } from "../../requests.ts";
import type { Asked } from "../../server/api.ts";
import type { Platform } from "../../service.ts";
import type { Narrowed, Narrowing } from "./plan.ts";

const RETRIABLE = [...OUTCOME_NAMES.filter((name) => name !== "pending"), "offline"];

function refuse(message: string): never {
  throw new FleetError("invalid_argument", `${message} Nothing was sent.`);
}

function repeatOf(spec: OperationSpec, started: Started, nowMs: number): OperationSpec {
  const { selector, paramsJson, where, bindingsJson, maxConcurrency, fireAtMs = 0, lateToleranceMs } = started;
  const isLimited = spec.concurrency.case === undefined && maxConcurrency !== undefined;
  // A retry must not run before the time for which the call was meant.
  const isAhead = spec.fire.case === undefined && fireAtMs > nowMs;
  return {
    ...spec,
    ...{ selector, paramsJson, bindingsJson, where: where || undefined },
    timeoutMs: spec.timeoutMs ?? started.timeoutMs,
    maxFailures: spec.maxFailures ?? started.maxFailures,
    ...(isLimited && { concurrency: { case: "maxConcurrency", value: maxConcurrency } }),
    ...(isAhead && {
      fire: { case: "fireAtMs", value: fireAtMs - started.clockSkewMs },
      onLate: lateToleranceMs === undefined ? "fire" : "skip",
      lateToleranceMs,
    }),
  };
}

/** By target and not by device, so that another function of the same device does not run again. */
function retriedIn({ id, state }: OperationReader, named: readonly string[]): Narrowing {
  const { rows, targets, started } = state;
  const isWanted = (outcome: Outcome): boolean =>
    named.length > 0 ? named.includes(outcomeName(outcome)) : isFailure(outcome) && outcome !== Outcome.UNKNOWN;
  const wanted = rows.filter(({ outcome }, at) => state.isLatest(at) && isWanted(outcome));
  const calls = new Set(wanted.map(({ target }) => `${targets.deviceOf(target)} ${targets.functionOf(target)}`));
  const offline = new Set(named.length === 0 || named.includes("offline") ? offlineDevicesOf(started) : []);
  const devices = new Set([...wanted.map(({ target }) => targets.deviceOf(target)), ...offline]);
  const unknown = named.length === 0 ? (state.counts.get(Outcome.UNKNOWN) ?? 0) : 0;
  const which = named.length > 0 ? `is ${named.join(" or ")}` : "failed or did not run";
  const advice =
    unknown > 0 ? ` ${unknown} are unknown and may have run. Check those, and name that outcome to repeat them.` : "";
  return {
    correlationId: id,
    devices,
    hasTarget: (deviceId, name) => offline.has(deviceId) || calls.has(`${deviceId} ${name}`),
    whyNone: `No target of ${id} ${which}, so nothing was sent.${advice}`,
  };
}

export class Narrower {
  private readonly scheduler: QueryScheduler;

  constructor(
    private readonly platform: Platform,
    private readonly finder: OperationFinder,
  ) {
    this.scheduler = new QueryScheduler(platform);
  }

  /** Reads the operation that a request's `among` or `retry` names. */
  async narrow(asked: Asked, spec: OperationSpec): Promise<Narrowed> {
    const { among, retry } = spec;
    if (!among && !retry) return { spec };
    if (among && retry) refuse("Give among or retry, not both.");
    if (spec.selector !== "") refuse(among ? "With among, give the selector inside it." : "A retry takes no selector.");
    return among ? this.among(asked, spec, among) : this.retry(asked, spec, retry!);
  }

  private async among({ principal, signal }: Asked, spec: OperationSpec, among: Among): Promise<Narrowed> {
    const { platform } = this;
    const { limits } = platform.settings;
    const source = readSource("results");
    const bindings = { now: platform.clock.now() / 1000, ...readBindings(spec, limits) };
    const where = among.where === undefined ? undefined : planCondition(source, "among_where", among.where, limits);
    const evaluator = new Evaluator({ source, bindings, where });
    const devices = new Set<string>();
    const add = (row: Row): void => void (evaluator.enter(row) && devices.add(row.device.id));
    const correlationId = await this.scheduler.run(principal, signal, async (pacer) => {
      const reader = await this.finder.open(principal, among.correlationId);
      const scan = { platform, principal, pacer, add, selector: parseSelector("device(*)", limits) };
      await scanResults(scan, reader, readsResults(where ? [where] : [])).finally(() => reader.close());
      return reader.id;
    });
    const { rows, sample } = evaluator.failures;
    const failure = rows > 0 ? ` It failed on ${rows} rows. ${evaluator.failures.hint(bindings) ?? sample}` : "";
    const whyNone = `among_where holds for no row of ${correlationId}, so nothing was sent.${failure}`;
    return { spec: { ...spec, selector: among.selector }, narrowing: { correlationId, devices, whyNone } };
  }

  private async retry({ principal, signal }: Asked, spec: OperationSpec, retry: Retry): Promise<Narrowed> {
    if (spec.paramsJson !== "" || spec.where !== undefined || spec.bindingsJson !== "")
      refuse("A retry has the params and the where of its operation. To change them, use among.");
    const wrong = retry.outcomes.find((name) => !RETRIABLE.includes(name));
    if (wrong !== undefined) refuse(`${quote(wrong)} cannot be retried. Name some of ${RETRIABLE.join(", ")}.`);
    const reader = await this.finder.open(principal, retry.correlationId);
    await reader.seek("", signal).finally(() => reader.close());
    const { started } = reader.state;
    if (!principal.mayReadParams(started)) throw principal.denial("retry the operations of others");
    if (started.admission?.stopId)
      refuse(`${reader.id} is an emergency stop. To call its devices again, repeat the estop.`);
    return { spec: repeatOf(spec, started, this.platform.steady.now()), narrowing: retriedIn(reader, retry.outcomes) };
  }
}
