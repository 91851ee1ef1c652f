import { randomBytes } from "node:crypto";
import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { FleetError, quote } from "../../../core/errors.ts";
import { readJson } from "../../../core/json.ts";
import { checkTextLimit } from "../../../core/limits.ts";
import type { SteadyClock } from "../../../core/steady-clock.ts";
import {
  type Lock,
  LockSchema,
  type StateEntry,
  StateEntrySchema,
  StateService,
  type WaitForStateRequest,
  type WaitForStateResponseSchema,
} from "../../../proto/gen/fleetcall/v1/state_pb.ts";
import type { Principal } from "../../access/principal.ts";
import { readPageSize, readSpan } from "../../requests.ts";
import { type Route, streaming, unary } from "../../server/api.ts";
import { quietly, untilStopping } from "../../server/streams.ts";
import type { Platform } from "../../service.ts";
import { type Held, StateStore } from "./store.ts";

const { method } = StateService;

const LEASE_MS = 30_000;
const LONGEST_LEASE_MS = 86_400_000;
const PAGE_CHARS = 2 * 2 ** 20;
const READS_AT_ONCE = 16;

const shownLock = (steady: SteadyClock, lock: Lock | undefined): Lock | undefined =>
  lock && { ...lock, expiresAtMs: steady.toWall(lock.expiresAtMs) };

/** With its ends as the wall clock will show them. */
function shown(steady: SteadyClock, entry: StateEntry): StateEntry {
  return {
    ...entry,
    expiresAtMs: entry.expiresAtMs && steady.toWall(entry.expiresAtMs),
    lock: shownLock(steady, entry.lock),
  };
}

function lockedError(
  steady: SteadyClock,
  key: string,
  { holder, expiresAtMs }: Lock,
  code: "conflict" | "permission_denied",
): FleetError {
  return new FleetError(
    code,
    `${quote(holder)} has the lock on ${quote(key)}, until ${new Date(steady.toWall(expiresAtMs)).toJSON()}.`,
  );
}

function checkWritable(
  steady: SteadyClock,
  { key, lock, revision }: StateEntry,
  { name }: Principal,
  ifRevision = revision,
): void {
  if (lock && lock.holder !== name) throw lockedError(steady, key, lock, "conflict");
  if (ifRevision === revision) return;
  const found = revision === 0 ? "has no value" : `is at revision ${revision}`;
  throw new FleetError("conflict", `${quote(key)} ${found}, and if_revision is ${ifRevision}. Read it, and try again.`);
}

async function* waitFor(
  platform: Platform,
  store: StateStore,
  tenant: string,
  { key, timeoutMs = Infinity, until }: WaitForStateRequest,
  signal: AbortSignal,
): AsyncGenerator<MessageInitShape<typeof WaitForStateResponseSchema>> {
  const { steady: clock } = platform;
  const endsAtMs = clock.monotonic() + timeoutMs;
  while (!signal.aborted) {
    const [changes, changed] = await store.watch(tenant, key);
    const { entry } = await store.get(tenant, key);
    const met = until.case === "unlocked" ? !entry.lock : entry.revision > (until.value ?? 0);
    const leftMs = endsAtMs - clock.monotonic();
    const over = met || !(leftMs > 0);
    yield over ? { entry: shown(clock, entry), timedOut: !met } : {};
    if (over) return;
    await quietly(
      platform,
      changes,
      changed,
      Math.min(leftMs, (entry.lock?.expiresAtMs ?? Infinity) - clock.now()),
      signal,
    );
  }
}

export function stateRoutes(platform: Platform): Route[] {
  const { clock, steady, audit, settings } = platform;
  const store = new StateStore(platform);
  const change = async (
    action: string,
    { key, llmReasoning }: { key: string; llmReasoning: string },
    principal: Principal,
    changed: (held: Held) => Held | undefined,
  ): Promise<StateEntry> => {
    const { entry } = await store.update(principal.tenant, key, changed);
    audit.record(principal, { action, subject: key, llmReasoning });
    return shown(steady, entry);
  };

  return [
    unary(method.getState, async ({ key }, { principal }) => ({
      entry: shown(steady, (await store.get(principal.tenant, key)).entry),
    })),

    unary(method.setState, async (request, { principal }) => {
      const { key, valueJson, expiresInMs, ifRevision } = request;
      checkTextLimit(settings.limits, "stateBytes", valueJson);
      readJson(valueJson, "The value", settings.limits);
      const entry = await change("set_state", request, principal, ({ entry: old, leaseId }) => {
        checkWritable(steady, old, principal, ifRevision);
        const updatedAtMs = clock.now();
        const expiresAtMs = expiresInMs === undefined ? undefined : steady.now() + readSpan("expires_in", expiresInMs);
        const fields = { key, valueJson, updatedBy: principal.name, updatedAtMs, expiresAtMs, lock: old.lock };
        return { entry: create(StateEntrySchema, fields), leaseId };
      });
      return { entry };
    }),

    unary(method.deleteState, async (request, { principal }) => {
      let deleted = false;
      await change("delete_state", request, principal, ({ entry, leaseId }) => {
        checkWritable(steady, entry, principal, request.ifRevision);
        deleted = entry.revision > 0;
        return deleted ? { entry: create(StateEntrySchema, { key: entry.key, lock: entry.lock }), leaseId } : undefined;
      });
      return { deleted };
    }),

    unary(method.listState, async ({ prefix, after, limit }, { principal: { tenant } }) => {
      const keys = await store.keys(tenant, prefix, after);
      const end = Math.min(keys.length, readPageSize(limit, 100, 1000));
      const entries: StateEntry[] = [];
      let at = 0;
      for (let chars = 0; at < end && chars < PAGE_CHARS;) {
        const batch = keys.slice(at, (at = Math.min(at + READS_AT_ONCE, end)));
        for (const { entry } of await Promise.all(batch.map((key) => store.get(tenant, key)))) {
          if (entry.revision > 0 || entry.lock) entries.push(shown(steady, entry));
          chars += entry.valueJson.length;
        }
      }
      return { entries, nextAfter: at < keys.length ? keys[at - 1] : "" };
    }),

    streaming(method.waitForState, (request, { principal, signal }) =>
      untilStopping(platform, signal, (limit) => waitFor(platform, store, principal.tenant, request, limit)),
    ),

    unary(method.acquireLock, async (request, { principal }) => {
      const leaseMs = readSpan("lease", request.leaseMs ?? LEASE_MS, LONGEST_LEASE_MS);
      const leaseId = request.leaseId || randomBytes(8).toString("hex");
      if (leaseId.length > 128) throw new FleetError("limit_exceeded", "The limit for a lease id is 128 characters.");
      const { lock } = await change("acquire_lock", request, principal, ({ entry, leaseId: heldUnder }) => {
        if (entry.lock && (entry.lock.holder !== principal.name || heldUnder !== leaseId))
          throw lockedError(steady, entry.key, entry.lock, "conflict");
        const taken = create(LockSchema, { holder: principal.name, expiresAtMs: steady.now() + leaseMs });
        return { entry: { ...entry, lock: taken }, leaseId };
      });
      return { lock, leaseId };
    }),

    unary(method.releaseLock, async (request, { principal }) => {
      await change("release_lock", request, principal, ({ entry, leaseId }) => {
        const { key, lock } = entry;
        if (!lock)
          throw new FleetError("not_found", `Nobody has the lock on ${quote(key)}. Its lease may have run out.`);
        if (lock.holder !== principal.name) throw lockedError(steady, key, lock, "permission_denied");
        if ((request.leaseId || leaseId) !== leaseId) throw lockedError(steady, key, lock, "conflict");
        return { entry: { ...entry, lock: undefined }, leaseId: "" };
      });
      return {};
    }),
  ];
}
