import { VERSION } from "../../gateway/mcp/version.ts";
import type { OutputFlags } from "../input/flags.ts";
import { printNote, printResult } from "../output/print.ts";
import { formatTable, type Cell } from "../output/table.ts";
import { safeText } from "../output/text.ts";
import { describeNatsServer } from "./nats-server.ts";
import type { LocalStatus } from "./system.ts";

function describe({ url, gateway_url, lan, processes, restarting = [], nats_server, logs }: LocalStatus): string {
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
  const nats = nats_server ? `NATS: ${describeNatsServer(nats_server)}\n` : "";
  return `${addresses.map(safeText).join("\n")}\n\n${table}\n\n${nats}Logs: ${safeText(logs)}`;
}

export function printStatus(flags: OutputFlags, status: LocalStatus): void {
  printResult(flags, status, describe);
  if (status.version === VERSION) return;
  const cause = `The running system was started by release ${safeText(status.version ?? "0.1.0")}, and this is ${VERSION}.`;
  printNote(`${cause} To switch, run "fleetcall down" and then "fleetcall up", or restart its service.`);
}
