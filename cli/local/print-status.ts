import type { OutputFlags } from "../input/flags.ts";
import { printResult } from "../output/print.ts";
import { formatTable, type Cell } from "../output/table.ts";
import { safeText } from "../output/text.ts";
import type { LocalStatus } from "./system.ts";

function describe({ url, gateway_url, lan, processes, restarting = [], logs }: LocalStatus): string {
  const rows = [
    ...processes.map(({ role, pid }): Cell[] => [role, { text: "running", colour: "green" }, pid]),
    ...restarting.map((role): Cell[] => [role, { text: "restarting", colour: "yellow" }]),
  ];
  const table = formatTable(["role", "state", "pid"], rows);
  const addresses = [
    `fleetcall runs at ${url}`,
    `The console is at ${gateway_url}, and MCP over HTTP at ${gateway_url}/mcp`,
    ...(lan ? [`On the network it is at ${lan.url}. "fleetcall invite" lets others join.`] : []),
    ...(lan?.fingerprint ? [`Its certificate has the fingerprint ${lan.fingerprint}`] : []),
  ];
  return `${addresses.map(safeText).join("\n")}\n\n${table}\n\nLogs: ${safeText(logs)}`;
}

export function printStatus(flags: OutputFlags, status: LocalStatus): void {
  printResult(flags, status, describe);
}
