import { expect } from "@jest/globals";
import { connect, type ConnectOptions } from "fleetcall";
import { rpc, startDevice } from "fleetcall/edge";
import { connectMcp } from "../support/mcp.ts";

/** Finds devices, calls those that `where` picks on one beat, and reads the replies again through the gateway. */
export async function runMainJob(connection: ConnectOptions, gatewayUrl: string) {
  const devices = await Promise.all(
    [10, 50, 90, 95].map((battery) => {
      const definition = {
        id: `robot-${battery}`,
        status: { battery },
        functions: { estop: rpc({ handler: () => battery }) },
      };
      return startDevice({ ...definition, ephemeral: true }, connection);
    }),
  );
  const fleet = connect(connection);
  const host = await connectMcp(connection, "http", { gateway: { url: gatewayUrl } });
  try {
    expect((await fleet.discover("device(robot-*)")).matched).toBe(4);
    const options = { where: "status.battery > 30", fireInMs: 300, onLate: "fire", timeoutMs: 5000 } as const;
    const { correlation_id } = await fleet.broadcast("function(estop)", {}, options);
    expect((await fleet.awaitReplies(correlation_id)).counts).toEqual({ succeeded: 3, declined: 1 });
    expect((await host.call("await_replies", { correlation_id })).answer.counts).toEqual({ succeeded: 3, declined: 1 });
  } finally {
    await Promise.all([fleet.close(), host.close(), ...devices.map((device) => device.stop())]);
  }
}
