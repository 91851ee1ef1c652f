import type { Command } from "commander";
import type { DeviceStatus } from "../../client/index.ts";
import { stringifyJson } from "../../core/json.ts";
import { printResult } from "../output/print.ts";
import { formatFields, type Cell } from "../output/table.ts";
import { safeText } from "../output/text.ts";
import { describeLabels, describeTime } from "../output/values.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

function describe(device: DeviceStatus): string {
  const { clock, conflict } = device;
  const offline: Cell = { text: `offline, last seen ${describeTime(device.last_seen)}`, colour: "yellow" };
  return formatFields({
    device: device.device_id,
    state: device.online ? { text: "online", colour: "green" } : offline,
    conflict: conflict
      ? {
          text: `two machines use this id (last seen ${describeTime(conflict.last_seen)}); give each its own`,
          colour: "red",
        }
      : "",
    stopped: device.stopped ? { text: 'an emergency stop stands; see "fleetcall guards"', colour: "red" } : "",
    "claimed by": device.claimed_by ?? "",
    identity: stringifyJson(device.identity),
    labels: describeLabels(device.labels),
    "from operators": describeLabels(device.operator_labels ?? {}),
    status: stringifyJson(device.status),
    functions: device.functions.join(" "),
    events: device.events.join(" "),
    clock: clock ? `offset ${clock.offset_ms.toFixed(1)} ms ± ${clock.uncertainty_ms.toFixed(1)} ms` : "",
  });
}

export function register(program: Command): void {
  const device = program.command("device").description("show or forget one device");

  const show = device.command("show").description("show all that the fleet knows of a device, online or not");
  addSessionFlags(show.argument("<ID>")).action((id: string, flags: SessionFlags) =>
    runSession("get_device_status", flags, async ({ fleet }) =>
      printResult(flags, await fleet.getDeviceStatus(id), describe),
    ),
  );

  const forget = device.command("forget").description("remove the record of an offline device");
  addSessionFlags(forget.argument("<ID>")).action((id: string, flags: SessionFlags) =>
    runSession("forget_device", flags, async ({ fleet }) =>
      printResult(flags, await fleet.forgetDevice(id), () => `Forgot ${safeText(id)}.`),
    ),
  );
}
