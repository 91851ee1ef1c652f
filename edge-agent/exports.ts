// What `fleetcall/edge` exports on every platform.
export { binary } from "../core/binary.ts";
export type { Clock } from "../core/clock.ts";
export { FleetError } from "../core/errors.ts";
export { defineDevice, event, rpc } from "./definition.ts";
export type {
  CallContext,
  Caller,
  Device,
  DeviceChanges,
  DeviceDefinition,
  EventDefinition,
  PeriodicTask,
  RpcDefinition,
} from "./definition.ts";
export type { ConnectionStatus, DeviceOptions, ErrorOrigin } from "./options.ts";
export type { Schema } from "./schema/types.ts";
