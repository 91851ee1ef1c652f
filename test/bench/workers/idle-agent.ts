// One device, as a user would write it. It loads nothing of the benchmark's, since its memory is measured.
import { type DeviceOptions, rpc, startDevice } from "fleetcall/edge";

const params = { type: "object", properties: { level: { type: "number", minimum: 0 } }, required: ["level"] };
await startDevice(
  { id: "idle", functions: { set_level: rpc({ params, handler: ({ level }) => ({ level }) }) } },
  { transport: process.argv[2] as DeviceOptions["transport"], onConnection() {} },
);
