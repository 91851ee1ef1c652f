import type { MessageInitShape } from "@bufbuild/protobuf";
import { within } from "../../core/clock.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { hintFor } from "../../core/fleet/hint.ts";
import { stringifyJson } from "../../core/json.ts";
import { Execution } from "../../core/query/execution.ts";
import { type Period, readPeriod } from "../../core/query/period.ts";
import { decidesBy, type Plan, planQuery, readsResults, termsOf } from "../../core/query/plan.ts";
import { readSource, type Source } from "../../core/query/sources.ts";
import { parseSelector } from "../../core/selector/parse.ts";
import type { Selector } from "../../core/selector/selector.ts";
import { type QueryAnswerSchema, type QueryRequest, QueryService } from "../../proto/gen/fleetcall/v1/query_pb.ts";
import type { Principal } from "../access/principal.ts";
import type { OperationFinder } from "../operations/finder.ts";
import type { RecentCalls } from "../operations/recent-calls.ts";
import { CallScan } from "../query/calls.ts";
import { scanDevices } from "../query/devices.ts";
import { scanEvents } from "../query/events.ts";
import { scanResults } from "../query/results.ts";
import type { Coverage, Scan } from "../query/scan.ts";
import { QueryScheduler } from "../query/scheduler.ts";
import { readBindings, readPageSize } from "../requests.ts";
import { type Route, streaming } from "../server/api.ts";
import { KEEP_ALIVE_MS, untilStopping } from "../server/streams.ts";
import type { Platform } from "../service.ts";

type Answer = MessageInitShape<typeof QueryAnswerSchema>;

const USUAL_PAGE = 100;
const LARGEST_PAGE = 1000;

function refuse(message: string): never {
  throw new FleetError("invalid_argument", message);
}

function checkFits({ name, hasPeriod }: Source, { of, since, until }: QueryRequest, { text, member }: Selector): void {
  if (name === "results" && of === "")
    refuse('A query of results needs of: the correlation id of an operation, or "last" for your latest one.');
  if (name !== "results" && of !== "")
    refuse(`of goes with results, and this query reads ${name}. Leave it out, or read results.`);
  if (!hasPeriod && since + until !== "") {
    const advice = 'For devices that were seen in the last hour, write where "last_seen > now - 3600".';
    refuse(`since and until go with events and calls, and this query reads ${name}. ${advice}`);
  }
  const axis = name === "events" ? "event" : "function";
  if (name !== "devices" && member && member.axis !== axis)
    refuse(`${quote(text)} names ${member.axis}s, and ${name} have none. Use device(…), ${axis}(…) or both.`);
}

export function queryRoute(platform: Platform, finder: OperationFinder, recent: RecentCalls): Route {
  const { clock, fleet } = platform;
  const { limits } = platform.settings;
  const scheduler = new QueryScheduler(platform);

  const read = async (scan: Scan, plan: Plan, period: Period, request: QueryRequest): Promise<Coverage> => {
    switch (plan.source.name) {
      case "devices":
        return scanDevices(scan);
      case "events":
        return scanEvents(scan, period, request.where);
      case "calls":
        return new CallScan(scan, finder, recent).read({ period, countsFirst: decidesBy(plan, "counts") });
      case "results": {
        const reader = await finder.open(scan.principal, request.of.trim());
        return scanResults(scan, reader, readsResults(termsOf(plan))).finally(() => reader.close());
      }
    }
  };

  const answer = async (request: QueryRequest, principal: Principal, signal: AbortSignal): Promise<Answer> => {
    const nowMs = Math.ceil(clock.now());
    const source = readSource(request.from);
    const selector = parseSelector(request.selector ?? "device(*)", limits);
    checkFits(source, request, selector);
    const period = readPeriod(request, nowMs);
    const bindings = { now: nowMs / 1000, ...readBindings(request, limits) };
    const plan = planQuery(source, request, bindings, limits);
    const page = { offset: request.offset, limit: readPageSize(request.limit, USUAL_PAGE, LARGEST_PAGE) };
    return scheduler.run(principal, signal, async (pacer) => {
      const execution = new Execution(plan, page, limits);
      const scan = { platform, principal, selector, pacer, add: execution.add.bind(execution) };
      const coverage = await read(scan, plan, period, request);
      const { rows, hint, ...counts } = await execution.finish(pacer);
      const isUnmatched = counts.matched + counts.skipped + (coverage.offline ?? 0) === 0;
      return {
        ...counts,
        ...coverage,
        columns: plan.columns.map(({ name }) => name),
        timeColumns: plan.columns.filter(({ isTime }) => isTime).map(({ name }) => name),
        rowsJson: rows.map((row) => stringifyJson(row)),
        sinceAtMs: period.sinceMs,
        untilAtMs: period.untilMs,
        hint: isUnmatched ? hintFor(fleet.copy.index(principal.tenant), selector, principal.sees) : hint,
      };
    });
  };

  return streaming(QueryService.method.query, (request, { principal, signal }) =>
    untilStopping(platform, signal, async function* (limit) {
      const answering = answer(request, principal, limit);
      for (let found: Answer | undefined; !found && !limit.aborted;) {
        try {
          found = await within(clock, KEEP_ALIVE_MS, answering);
        } catch (error) {
          // A stopping registry gives its own error, after which the client asks another.
          if (!limit.aborted) throw error;
        }
        yield { answer: found };
      }
    }),
  );
}
