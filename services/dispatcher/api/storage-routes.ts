import { FleetError, quote } from "../../../core/errors.ts";
import { checkDuration } from "../../../core/operation/options.ts";
import { StorageService } from "../../../proto/gen/fleetcall/v1/storage_pb.ts";
import { type Route, unary } from "../../server/api.ts";
import type { Platform } from "../../service.ts";
import { mayHaveHappened } from "../../store/jetstream.ts";
import { cureFor, KINDS, layoutOf, subjectsOf } from "../../store/layout.ts";
import { oldestUnfinished } from "../operations/unfinished.ts";
import type { Views } from "../../operations/views.ts";

/** The logs that go together under each name that can be trimmed. */
const TRIMMED = new Map([
  ["operations", ["started", "calls", "operations"] as const],
  ...(["events", "messages", "audit"] as const).map((kind) => [kind, [kind]] as const),
] as [string, readonly ("started" | "calls" | "operations" | "events" | "messages" | "audit")[]][]);

export function storageRoutes(platform: Platform, views: Views): Route[] {
  const { store, audit } = platform;
  return [
    unary(StorageService.method.getStorageUsage, async () => {
      await store.history.refresh();
      const { facts, epoch } = store.installation;
      const streams = KINDS.filter((kind) => kind !== "installation").map((name) => {
        const [{ log, dropsOldest, keepMs: fixedMs = Infinity }, { usedBytes, budgetBytes }] = [
          layoutOf(name),
          store.spaceOf(name),
        ];
        const keepMs = log ? store.retention[log.keep] : name === "devices" ? store.retention.keepOffline : fixedMs;
        return {
          name,
          bytes: usedBytes,
          budgetBytes,
          keepMs: keepMs < Infinity ? keepMs : undefined,
          dropsOldest,
          cure: cureFor(name),
        };
      });
      const diskShortfallBytes = Math.max(0, -store.disk.spareBytes);
      return { installationId: facts.id, epoch, sizeBytes: facts.sizeBytes, streams, diskShortfallBytes };
    }),

    unary(StorageService.method.trimStorage, async ({ name, olderThanMs, tenant: asked }, { principal }) => {
      const [tenant, kinds] = [principal.tenantFor(asked), TRIMMED.get(name)];
      if (!kinds)
        throw new FleetError(
          "invalid_argument",
          `${quote(name)} cannot be trimmed. Name one of ${[...TRIMMED.keys()].join(", ")}.`,
        );
      if (olderThanMs === undefined)
        throw new FleetError("invalid_argument", "Say how old the data must be, in milliseconds. 0 deletes all of it.");
      checkDuration("older_than", olderThanMs, Infinity);

      await store.history.refresh();
      const oldEnoughMs = olderThanMs > 0 ? store[kinds[0]!].stream.seenAtMs - olderThanMs : Infinity;
      const unfinished =
        name === "operations" ? await oldestUnfinished(platform, views, tenant, oldEnoughMs) : undefined;
      const beforeMs = unfinished?.storedAtMs ?? oldEnoughMs;
      let freedBytes = 0;
      try {
        for (const kind of kinds) {
          const [log, filter] = [store[kind], subjectsOf(kind, tenant)];
          const last = await log.stream.last(filter);
          const firstKept = beforeMs < Infinity ? await log.seek(filter, beforeMs) : undefined;
          const through = firstKept ? firstKept.sequence - 1 : (last?.sequence ?? 0);
          if (((await log.stream.next(filter, 0))?.sequence ?? Infinity) <= through)
            freedBytes += await store.spaceOf(kind).trim(tenant, through);
        }
      } catch (error) {
        throw mayHaveHappened(error);
      } finally {
        audit.record(principal, { action: "trim_storage", subject: name }, tenant);
      }
      await Promise.all([store.history.refresh(), store.disk.look()]);
      store.installation.announce();
      return { freedBytes, unfinishedCorrelationId: unfinished?.id };
    }),
  ];
}
