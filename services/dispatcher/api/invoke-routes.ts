import { create } from "@bufbuild/protobuf";
import { checkDeviceId, checkName } from "../../../core/declaration.ts";
import { DEFAULT_TIMEOUT_MS, effectOf, functionOf } from "../../../core/device.ts";
import { FleetError, quote } from "../../../core/errors.ts";
import { checkLimit } from "../../../core/limits.ts";
import type { Selector } from "../../../core/selector/selector.ts";
import { neededWaitMs } from "../operations/default-timeout.ts";
import { parseSelector } from "../../../core/selector/parse.ts";
import { Outcome } from "../../../proto/gen/fleetcall/v1/common_pb.ts";
import {
  type InvokeRequest,
  InvokeService,
  type InvokeWithFallbackRequest,
} from "../../../proto/gen/fleetcall/v1/invoke_pb.ts";
import { OperationSpecSchema } from "../../../proto/gen/fleetcall/v1/operation_pb.ts";
import { type Asked, type Route, streaming, unary } from "../../server/api.ts";
import type { Principal } from "../../access/principal.ts";
import type { Platform } from "../../service.ts";
import { checkCall, findMatches, leftOutOf, type Narrowed, onlyStops, readCallSelector } from "../operations/plan.ts";
import type { Ended, Notes } from "../../operations/reports.ts";
import type { Narrower } from "../operations/narrowing.ts";
import { attemptKeyOfFirstRelease, FallbackOrder } from "../../../core/operation/fallback.ts";
import type { SingleCaller, SingleOutcome } from "../operations/single-call.ts";

/** The calls that wait for one target at a time. */
export function invokeRoutes(platform: Platform, caller: SingleCaller, narrower: Narrower): Route[] {
  const { limits } = platform.settings;

  const invoke = (
    request: Omit<InvokeRequest, "$typeName">,
    asked: Asked,
    action = "invoke",
  ): Promise<SingleOutcome> => {
    const { selector, paramsJson, timeoutMs, idempotencyKey, llmReasoning, depth, among } = request;
    const fields = { selector, paramsJson, timeoutMs, idempotencyKey, llmReasoning, depth, among };
    const spec = create(OperationSpecSchema, fields);
    const waitMs = Math.max(request.offeredWaitMs || 0, DEFAULT_TIMEOUT_MS);
    const call = (narrowed: Narrowed): Promise<SingleOutcome> =>
      caller.call(checkCall(platform, asked, narrowed, action, waitMs), asked.signal);
    return among ? narrower.narrow(asked, spec).then(call) : call({ spec });
  };

  const devicesToTry = async (
    request: InvokeWithFallbackRequest,
    asked: Asked,
  ): Promise<{ deviceIds: string[]; notes: Notes }> => {
    const { deviceIds, function: name, among } = request;
    const given = create(OperationSpecSchema, { selector: request.selector, among });
    const { spec, narrowing } = among ? await narrower.narrow(asked, given) : { spec: given };
    const { selector } = spec;
    if (among && deviceIds.length > 0)
      throw new FleetError("invalid_argument", "among narrows a selector, not device_ids.");
    checkName("function", name);
    if ((deviceIds.length === 0) === (selector === "")) {
      throw new FleetError("invalid_argument", "Give either device_ids or a selector, to say which devices to try.");
    }
    checkLimit(limits, "targets", deviceIds.length);
    deviceIds.forEach(checkDeviceId);
    if (deviceIds.length > 0) return { deviceIds: [...new Set(deviceIds)], notes: {} };
    if (parseSelector(selector, limits).member) {
      throw new FleetError(
        "invalid_invoke_scope",
        `${quote(selector)} must name devices only, as in device(type:robot).`,
      );
    }
    const { online, offline, without } = findMatches(platform, {
      principal: asked.principal,
      selector: readCallSelector(`${selector}.function(${name})`, limits),
      narrowing,
    });
    return { deviceIds: [...online, ...offline].map(({ device }) => device.id).sort(), notes: leftOutOf([], without) };
  };

  const attempt = async (
    request: InvokeWithFallbackRequest,
    order: FallbackOrder,
    asked: Asked,
  ): Promise<SingleOutcome> => {
    const [deviceId, key = ""] = [order.next!, order.key];
    // A repeat may go to a dispatcher of release 0.1.0, which must find this attempt.
    const idempotencyKey =
      (platform.store.installation.hasOldReaders && attemptKeyOfFirstRelease(key, deviceId)) || key;
    const selector = `device(${deviceId}).function(${request.function})`;
    try {
      return await invoke({ ...request, selector, idempotencyKey, among: undefined }, asked, "invoke_with_fallback");
    } catch (error) {
      if (order.redirect(error)) return attempt(request, order, asked);
      if (!(error instanceof FleetError) || error.code !== "no_match") throw error;
      const { code, message } = error;
      return {
        outcome: { deviceId, function: request.function, outcome: Outcome.UNREACHABLE, error: { code, message } },
      };
    }
  };

  /** A stop on one device must not start the same action on the next, and a release must not let the rest go on. */
  const stoppedSince = (
    startedAtMs: number,
    { tenant, name }: Principal,
    next: { deviceId: string; function: string },
    last: Ended | undefined,
  ): Ended | undefined => {
    const devices = [next.deviceId, last?.deviceId ?? ""].map((id) => platform.fleet.copy.get(tenant, id));
    if (effectOf(functionOf(devices[0], next.function)) !== "acts") return undefined;
    const stop = platform.guards
      .of(tenant)
      .endingsSince(startedAtMs, name)
      .find((guard) => guard.stored.kind === "stop" && devices.some((device) => device && guard.covers(device)));
    return (
      stop && {
        ...next,
        outcome: Outcome.CANCELLED,
        error: { code: "cancelled", message: stop.describe("ended this call") },
      }
    );
  };

  return [
    unary(InvokeService.method.invoke, (request, asked) => {
      const selectors = (): Selector[] => [readCallSelector(request.among?.selector ?? request.selector, limits)];
      const neededMs = neededWaitMs(platform, asked.principal, request, selectors);
      return neededMs === undefined ? invoke(request, asked) : { neededWaitMs: neededMs };
    }),

    streaming(InvokeService.method.invokeStream, async function* (request, asked) {
      const { selector, paramsJson, timeoutMs, idempotencyKey, llmReasoning, outlive, depth, among } = request;
      const fields = { selector, paramsJson, timeoutMs, idempotencyKey, llmReasoning, depth, among };
      // With this limit, an InvokeMany for one target is the same call to an idempotency key.
      const spec = create(OperationSpecSchema, { ...fields, maxTargets: idempotencyKey === "" ? undefined : 1 });
      const narrowed = among ? await narrower.narrow(asked, spec) : { spec };
      yield* caller.stream(checkCall(platform, asked, narrowed, "invoke_stream"), outlive, asked.signal);
    }),

    unary(InvokeService.method.invokeWithFallback, async (request, asked) => {
      const attempts: Ended[] = [];
      const { principal } = asked;
      const { deviceIds, notes } = await devicesToTry(request, asked);
      const selectorOf = (id: string): Selector =>
        readCallSelector(`device(${id}).function(${request.function})`, limits);
      const neededMs = neededWaitMs(platform, principal, request, () => deviceIds.map(selectorOf));
      if (neededMs !== undefined) return { neededWaitMs: neededMs };
      const stops = (id: string): boolean => onlyStops(platform, principal, selectorOf(id));
      if (!deviceIds.every(stops)) {
        principal.spend();
        principal.checkTargets(deviceIds.length);
      }
      const startedAtMs = platform.guards.now(principal.tenant);
      const order = new FallbackOrder(deviceIds, request.idempotencyKey);
      for (let deviceId = order.next; deviceId !== undefined; deviceId = order.next) {
        const stopped = stoppedSince(startedAtMs, principal, { deviceId, function: request.function }, attempts.at(-1));
        if (stopped) return { attempts: [...attempts, stopped], notes };
        const { outcome: ended, ...more } = await attempt(request, order, asked).catch((error: unknown) => {
          // An earlier attempt was sent, whatever this refusal says of its own.
          if (error instanceof FleetError && attempts.length > 0 && error.details.sent === false)
            error.details.sent = true;
          throw error;
        });
        attempts.push(ended);
        order.advance(Boolean(more.correlationId));
        notes.ignoredParams = more.notes?.ignoredParams;
        // Trying the next device would get round the approval.
        if (ended.outcome === Outcome.PENDING)
          return {
            attempts,
            correlationId: more.correlationId,
            notes: { ...notes, awaitingApproval: more.notes?.awaitingApproval },
          };
        const mayHaveRun = ended.outcome === Outcome.UNKNOWN && !request.continueAfterUnknown;
        if (ended.outcome === Outcome.SUCCEEDED || mayHaveRun || asked.signal.aborted || principal.ending) break;
      }
      return { attempts, notes };
    }),
  ];
}
