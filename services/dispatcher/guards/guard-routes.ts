import { FleetError, quote } from "../../../core/errors.ts";
import type { Guard } from "../../../core/guard/guard-set.ts";
import { GuardSchema, GuardService } from "../../../proto/gen/fleetcall/v1/guards_pb.ts";
import type { Principal } from "../../access/principal.ts";
import { pageAfter, timeKey } from "../../pages.ts";
import { type Route, unary } from "../../server/api.ts";
import { encode } from "../../../core/wire.ts";
import { StoredGuardSchema } from "../../../proto/gen/fleetcall/store/v1/guards_pb.ts";
import type { Platform } from "../../service.ts";
import type { EventSink } from "../events/event-sink.ts";
import { claim } from "./claims.ts";
import { devicesUnder, shortReason, shownGuard } from "./coverage.ts";
import { addRule, warningsAbout } from "./rules.ts";

const { method } = GuardService;

/** The calls that make, list and end guards, but for `Estop`. */
export function guardRoutes(platform: Platform, events: EventSink): Route[] {
  const { guards, audit } = platform;

  const isVisible = (principal: Principal, guard: Guard): boolean =>
    !principal.grants.narrowed ||
    guard.stored.madeBy === principal.name ||
    devicesUnder(platform, principal.tenant, guard).some(principal.sees);

  const checkMayRelease = (principal: Principal, guard: Guard): void => {
    const { kind, madeBy } = guard.stored;
    if (kind === "claim" && madeBy === principal.name) return;
    if (!principal.may(kind === "rule" ? "manage_rules" : "release_any"))
      throw principal.denial(
        `release ${kind === "rule" ? "a rule: that takes an admin" : `this ${kind}: that takes an operator`}`,
      );
    if (!devicesUnder(platform, principal.tenant, guard).every(principal.sees))
      throw principal.denial(`release this ${kind}, which also covers devices outside its grants`);
  };

  return [
    unary(method.claim, async (request, { principal }) => {
      const guard = await claim(platform, principal, request);
      const { selector, deviceIds } = guard.stored;
      audit.record(principal, {
        action: "claim",
        subject: guard.id,
        selector,
        targets: deviceIds.length,
        llmReasoning: request.reason,
      });
      return { guard: shownGuard(platform, principal, guard) };
    }),

    unary(method.addRule, async (request, { principal }) => {
      const guard = await addRule(platform, principal, request);
      const { selector, effect, when } = guard.stored;
      audit.record(principal, {
        action: "add_rule",
        subject: guard.id,
        selector,
        llmReasoning: when ? `${effect} when ${when}` : effect,
      });
      return {
        guard: shownGuard(platform, principal, guard),
        warnings: warningsAbout(platform, principal.tenant, guard),
      };
    }),

    unary(method.listGuards, ({ kind, pageToken }, { principal }) => {
      const visible = guards
        .of(principal.tenant)
        .standing.filter((guard) => (kind === "" || guard.stored.kind === kind) && isVisible(principal, guard));
      const { rows, nextPageToken } = pageAfter(pageToken, visible, {
        keyOf: ({ id, stored }) => timeKey(stored.createdAtMs) + id,
        schema: GuardSchema,
        rowOf: (guard) => shownGuard(platform, principal, guard),
      });
      return { guards: rows, nextPageToken };
    }),

    unary(method.releaseGuard, async ({ id, reason }, { principal, repeatAfterMs }) => {
      const { tenant, name } = principal;
      const find = (): Guard | undefined => guards.of(tenant).standing.find((each) => each.id === id);
      if (!find()) await guards.load();
      const guard = find();
      if (!guard || !isVisible(principal, guard)) {
        const ended = guards.of(tenant).get(id);
        // The answer to the first try was lost.
        if (ended && repeatAfterMs !== undefined && isVisible(principal, ended))
          return { guard: shownGuard(platform, principal, ended) };
        throw new FleetError(
          "not_found",
          `No guard ${quote(id)} is in force. "fleetcall guards" lists those that are.`,
        );
      }
      checkMayRelease(principal, guard);
      const shown = shownGuard(platform, principal, guard);
      const deviceIds = devicesUnder(platform, tenant, guard).map((device) => device.id);
      const end = (earlier: (typeof guard.stored)[]): (typeof guard.stored)[] => {
        const stored = earlier.find((each) => each.id === id) ?? guard.stored;
        // A stop takes effect even if it is too large to store, and its release must be stored all the same.
        const isTooLarge =
          stored.kind === "stop" && encode(StoredGuardSchema, stored).length > platform.bus.limit.record;
        return [
          ...earlier.filter((each) => each !== stored),
          {
            ...stored,
            ...(isTooLarge && { selector: "", allow: [] }),
            endedAtMs: stored.endedAtMs ?? guards.now(tenant),
          },
        ];
      };
      await guards.update(tenant, id, end, true);
      const { kind, selector } = guard.stored;
      audit.record(principal, {
        action: "release_guard",
        subject: id,
        selector,
        targets: deviceIds.length,
        llmReasoning: reason,
      });
      if (kind === "stop")
        events.aboutGuard(tenant, "stop_released", deviceIds, {
          guard_id: id,
          selector,
          by: name,
          reason: shortReason(reason),
          devices: deviceIds.length,
        });
      return { guard: { ...shown, stored: true } as typeof shown };
    }),
  ];
}
