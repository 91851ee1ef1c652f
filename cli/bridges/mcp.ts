import type { Command } from "commander";
import { checkDeviceId } from "../../core/declaration.ts";
import { usageError, valueFlag } from "../input/flags.ts";
import { addBridgeFlags, type BridgeFlags, refusePassword, runBridgeCommand, urlWith } from "./run.ts";

async function bridge(command: string[], flags: BridgeFlags & { id: string; server?: URL }): Promise<void> {
  const { id, server: url } = flags;
  if (!url === (command.length === 0)) throw usageError("Give either --server URL, or the server's command after --.");
  if (url) refusePassword(url, "Put the server's token in MCP_SERVER_TOKEN.");
  const address = url ? { url, token: process.env.MCP_SERVER_TOKEN?.trim() } : { command };
  const { openMcpServer } = await import("../../gateway/bridges/mcp/bridge.ts");
  await runBridgeCommand(flags, "mcp", (opened) => openMcpServer(opened, id, address), id);
}

export function addMcpBridge(parent: Command): void {
  const parseId = (text: string): string => (checkDeviceId(text), text);
  const command = parent
    .command("mcp")
    .description("an MCP server as a device whose functions are its tools")
    .usage("--id <ID> [options] (--server <URL> | -- COMMAND...)")
    .argument("[COMMAND...]", "starts a server that uses stdio; it is started again if it ends")
    .addOption(valueFlag("--id <ID>", "the device's id", parseId).makeOptionMandatory())
    .addOption(
      valueFlag(
        "--server <URL>",
        "a server that uses HTTP; a token for it goes in MCP_SERVER_TOKEN",
        urlWith("http", "https"),
      ),
    );
  addBridgeFlags(command).action(bridge);
}
