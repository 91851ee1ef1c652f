import type { OutputFlags } from "../input/flags.ts";
import { printResult } from "../output/print.ts";
import { formatTable, type Cell } from "../output/table.ts";
import { safeText } from "../output/text.ts";
import type { LocalStatus } from "./system.ts";

function describe({ url, gateway_url, processes, restarting = [], logs }: LocalStatus): string {
  const rows = [
    ...processes.map(({ role, pid }): Cell[] => [role, { text: "running", colour: "green" }, pid]),
    ...restarting.map((role): Cell[] => [role, { text: "restarting", colour: "yellow" }]),
  ];
  const table = formatTable(["role", "state", "pid"], rows);
  return `fleetcall runs at ${safeText(url)}\nMCP over HTTP is at ${safeText(gateway_url)}/mcp\n\n${table}\n\nLogs: ${safeText(logs)}`;
}

export function printStatus(flags: OutputFlags, status: LocalStatus): void {
  printResult(flags, status, describe);
}
