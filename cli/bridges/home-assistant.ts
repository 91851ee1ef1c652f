import type { Command } from "commander";
import { usageError, valueFlag } from "../input/flags.ts";
import { addBridgeFlags, type BridgeFlags, refusePassword, runBridgeCommand, urlWith } from "./run.ts";

async function bridge(flags: BridgeFlags & { server: URL; all?: boolean }): Promise<void> {
  const { server: url, all = false } = flags;
  refusePassword(url, "Home Assistant takes a token, in HASS_TOKEN.");
  const token = process.env.HASS_TOKEN?.trim();
  if (!token)
    throw usageError(
      "Set HASS_TOKEN to a long-lived access token. You make one in your profile in Home Assistant, under Security.",
    );
  const { openHomeAssistant } = await import("../../gateway/bridges/home-assistant/bridge.ts");
  await runBridgeCommand(flags, "home-assistant", (opened) => openHomeAssistant(opened, { url, token, all }));
}

export function addHomeAssistantBridge(parent: Command): void {
  const url = urlWith("http", "https", "ws", "wss");
  const command = parent
    .command("home-assistant")
    .description("the entities of a Home Assistant; its token is in HASS_TOKEN")
    .addOption(valueFlag("--server <URL>", "such as http://homeassistant.local:8123", url).makeOptionMandatory())
    .option("--all", "every entity (default: those that are exposed to voice assistants)");
  addBridgeFlags(command).action(bridge);
}
