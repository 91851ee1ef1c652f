import { createHash, randomBytes } from "node:crypto";
import { create } from "@bufbuild/protobuf";
import { within } from "../../../core/clock.ts";
import { stopFunctionsOf } from "../../../core/device.ts";
import { FleetError, messageOf } from "../../../core/errors.ts";
import { hintFor } from "../../../core/fleet/hint.ts";
import { guardIdOf } from "../../../core/guard/ids.ts";
import { readTiming } from "../../../core/operation/options.ts";
import { CallParams } from "../../../core/params/call-params.ts";
import type { Selector } from "../../../core/selector/selector.ts";
import { encode } from "../../../core/wire.ts";
import { type StoredGuard, StoredGuardSchema } from "../../../proto/gen/fleetcall/store/v1/guards_pb.ts";
import { type EstopRequest, GuardService } from "../../../proto/gen/fleetcall/v1/guards_pb.ts";
import { OperationSpecSchema } from "../../../proto/gen/fleetcall/v1/operation_pb.ts";
import type { Principal } from "../../access/principal.ts";
import type { KnownDevice } from "../../fleet/known-device.ts";
import { type Asked, type Route, streaming } from "../../server/api.ts";
import { readDeviceSelector } from "../../requests.ts";
import type { Platform } from "../../service.ts";
import { watchReports } from "../api/waits.ts";
import type { EventSink } from "../events/event-sink.ts";
import type { Engine } from "../operations/engine.ts";
import { type CheckedSpec, type Matches, planTargets } from "../operations/plan.ts";
import { devicesUnder, shortReason } from "./coverage.ts";

/** Whoever stops a fleet must soon learn which devices are silent. */
const DEFAULT_TIMEOUT_MS = 5000;
/** How long the last report waits for the other processes, and for storage. The calls have gone out by then. */
const LATCH_WAIT_MS = { others: 500, storage: 2000 };

/** Every stop function of these devices. */
function matchesAmong(devices: readonly KnownDevice[]): Matches {
  const matches: Matches = { online: [], offline: [], without: [] };
  for (const device of devices) {
    const stops = stopFunctionsOf(device);
    // An agent that is on the fleet only for its mail has nothing to stop.
    const isMailbox = device.functions.length === 0 && device.labels.get("category") === "agent";
    if (stops.length === 0 && !isMailbox) matches.without.push(device);
    for (const capability of stops) (device.online ? matches.online : matches.offline).push({ device, capability });
  }
  return matches;
}

function specOf({ steady, store }: Platform, asked: Asked, request: EstopRequest, selector: Selector): CheckedSpec {
  const spec = create(OperationSpecSchema, {
    selector: selector.text,
    timeoutMs: request.timeoutMs ?? DEFAULT_TIMEOUT_MS,
  });
  return {
    ...{ spec, selector, principal: asked.principal, traceparent: asked.traceparent, firstSentAtMs: undefined },
    longestDefaultMs: DEFAULT_TIMEOUT_MS,
    paramsJson: "{}",
    params: new CallParams("{}"),
    timing: readTiming(spec, steady.now(), store.retention.keepOperations, steady.skewMs),
    facts: { action: "estop", selector: selector.text, llmReasoning: request.reason },
  };
}

/** The stop that a request means. Nothing if its token has too many, none of them with this selector. */
function stopFor(
  { guards, settings }: Platform,
  principal: Principal,
  { selector, reason, requestId }: EstopRequest,
): StoredGuard | undefined {
  const { tenant, name: madeBy, role, permissions } = principal;
  const known = guards.of(tenant);
  const hashed = guardIdOf(
    "stop",
    createHash("sha256")
      .update(JSON.stringify([tenant, madeBy, selector, requestId]))
      .digest("hex"),
  );
  const id = requestId === "" || known.isReleased(hashed) ? guardIdOf("stop", randomBytes(6).toString("hex")) : hashed;
  const repeated = known.get(id)?.stored;
  if (repeated?.selector) return repeated;
  const own = known.stops.filter(({ stored }) => stored.madeBy === madeBy);
  if (own.length >= settings.limits.stops) return own.find(({ stored }) => stored.selector === selector)?.stored;
  const { allow } = permissions;
  const createdAtMs = guards.now(tenant);
  return create(StoredGuardSchema, {
    id,
    kind: "stop",
    selector,
    madeBy,
    role,
    allow,
    reason: shortReason(reason),
    createdAtMs,
  });
}

export function estopRoute(platform: Platform, engine: Engine, events: EventSink): Route {
  const { clock, fleet, guards, settings } = platform;
  return streaming(GuardService.method.estop, async function* (request, asked) {
    const { principal } = asked;
    const { tenant, sees } = principal;
    const selector = readDeviceSelector(request.selector, settings.limits);
    const checked = specOf(platform, asked, request, selector);
    const index = fleet.copy.index(tenant);
    const devices = index.select(selector.device).filter(sees);
    const stop = stopFor(platform, principal, request);
    const guardId = stop?.id ?? "";
    const isNew = !guards.of(tenant).get(guardId);
    // The latch comes first, so that a device has ended its calls when its stop function runs.
    const latching = stop && guards.latch(tenant, stop);
    const planned = planTargets(platform, checked, matchesAmong(devices));
    const reader = engine.startUnwaited(checked, { ...planned, admission: { ...planned.admission!, stopId: guardId } });
    if (!stop || !latching) {
      reader.close();
      const cause = `The stop functions were called, but no stop was latched: this token has its limit of ${settings.limits.stops}.`;
      throw new FleetError("limit_exceeded", `${cause} Have some released.`, { sent: true, correlation_id: reader.id });
    }
    if (isNew) {
      const covered = devicesUnder(platform, tenant, guards.of(tenant).get(guardId)!).map(({ id }) => id);
      const payload = {
        guard_id: guardId,
        selector: stop.selector,
        by: stop.madeBy,
        reason: stop.reason,
        devices: covered.length,
      };
      events.aboutGuard(tenant, "stop_set", covered, payload);
    }
    try {
      platform.bus.limit.checkRecord("It", encode(StoredGuardSchema, stop).length);
    } catch (error) {
      reader.close();
      const cause = `The stop ${guardId} is in force, but it cannot be stored and may not outlast a restart.`;
      throw new FleetError("limit_exceeded", `${cause} ${messageOf(error)}`, { sent: true, correlation_id: reader.id });
    }
    const hint = devices.length === 0 ? hintFor(index, selector, sees) : undefined;
    const latched = Promise.all([
      within(clock, LATCH_WAIT_MS.others, latching.told),
      within(clock, LATCH_WAIT_MS.storage, Promise.all([latching.tried, reader.startStored()])),
    ]);
    for await (const { report } of watchReports(platform, reader, { cursor: "" }, asked.signal)) {
      if (report.operation!.done) await latched;
      const stored = reader.summary.stored! && guards.isStored(tenant, guardId);
      yield {
        guardId,
        hint,
        report: {
          ...report,
          operation: { ...report.operation!, $typeName: undefined, stored } as typeof reader.summary,
        },
      };
    }
  });
}
