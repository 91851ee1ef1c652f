// Devices that write down what happens to them, on a control plane that is left without guards after each test.
import { once } from "node:events";
import { afterEach, beforeAll } from "@jest/globals";
import type { Fleet } from "fleetcall";
import { type DeviceDefinition, type DeviceOptions, rpc } from "fleetcall/edge";
import { z } from "zod";
import type { ClusterOptions } from "../support/cluster.ts";
import { useFleet } from "../support/fleet.ts";
import { useTokens } from "../support/tokens.ts";

export const DAY_MS = 86_400_000;

let serial = 0;

/** No other device has had it, since a device that has left is still known. */
export const freshName = (kind: string) => `${kind}${++serial}`;

export function robotDefinition(id: string, log: string[], more: Partial<DeviceDefinition> = {}): DeviceDefinition {
  const functions = {
    estop: rpc({ handler: () => void log.push("estop") }),
    move: rpc({
      params: z.object({ speed_mm: z.coerce.number().default(500) }),
      handler: ({ speed_mm }) => void log.push(`move ${speed_mm}`),
    }),
    drive: rpc({
      async handler(_, { signal }) {
        log.push("drive");
        await once(signal, "abort");
        log.push("aborted");
        throw signal.reason;
      },
    }),
    position: rpc({ labels: { direction: "read" }, handler: () => 0 }),
  };
  return { id, ...more, functions: { ...functions, ...more.functions } };
}

export function useRobots(options?: ClusterOptions) {
  const fleet = useFleet(options);
  const newToken = useTokens(fleet);
  const as = {} as Record<"admin" | "agent" | "rival" | "operator", Fleet>;
  const tokens = {} as Record<keyof typeof as, string>;
  beforeAll(async () => {
    [as.admin, tokens.admin] = [fleet.clients[0], fleet.cluster.token];
    const last = fleet.clients.length - 1;
    for (const [name, role, dispatcher] of [
      ["agent", "agent", 0],
      ["rival", "agent", last],
      ["operator", "operator", last],
    ] as const)
      ({ client: as[name], token: tokens[name] } = await newToken(name, { role }, dispatcher));
  });
  afterEach(async () => {
    for (const { guard_id } of (await as.admin.guards.list()).guards) await as.admin.guards.release(guard_id);
    for (const { correlation_id } of (await as.admin.approvals.list()).approvals) await as.admin.cancel(correlation_id);
  });
  async function robot(more: Partial<DeviceDefinition> = {}, dispatcher = 0, deviceOptions?: DeviceOptions) {
    const [id, log] = [more.id ?? freshName("robot"), [] as string[]];
    const device = await fleet.device(robotDefinition(id, log, more), dispatcher, deviceOptions);
    const self = `device(${id})`;
    /** Whatever was sent to the device before this has arrived when it resolves. */
    const settled = async () => (await as.admin.invoke(`${self}.function(position)`), log);
    return { id, log, device, self, move: `${self}.function(move)`, settled };
  }
  return { fleet, as, tokens, newToken, robot };
}

/** Each target of an operation that has ended, as its outcome and its error's code. */
export async function endsOf(fleet: Fleet, correlationId: string): Promise<string[]> {
  const { replies, others } = await fleet.awaitReplies(correlationId, { timeoutMs: 20_000 });
  const rows = [...replies, ...others].sort((one, other) => one.device_id.localeCompare(other.device_id));
  return rows.map((row) => ("error" in row ? `${row.outcome} ${row.error.code}` : row.outcome));
}
