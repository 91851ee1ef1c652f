import type { Command } from "commander";
import { addDeviceConnectBridge } from "../bridges/device-connect.ts";

export function register(program: Command): void {
  const parent = program.command("bridge").description("join another system's devices to the fleet, until Ctrl-C");
  addDeviceConnectBridge(parent);
}
