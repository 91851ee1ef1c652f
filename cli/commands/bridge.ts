import type { Command } from "commander";
import { addDeviceConnectBridge } from "../bridges/device-connect.ts";
import { addHomeAssistantBridge } from "../bridges/home-assistant.ts";
import { addMcpBridge } from "../bridges/mcp.ts";
import { addMqttBridge } from "../bridges/mqtt.ts";

export function register(program: Command): void {
  const parent = program.command("bridge").description("join another system's devices to the fleet, until Ctrl-C");
  addMqttBridge(parent);
  addHomeAssistantBridge(parent);
  addMcpBridge(parent);
  addDeviceConnectBridge(parent);
}
