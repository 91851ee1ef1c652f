import type { Command } from "commander";
import { findEndpoint } from "../../client/endpoint/endpoint.ts";
import { systemClock } from "../../core/clock.ts";
import { checkDeviceId } from "../../core/declaration.ts";
import { FleetError } from "../../core/errors.ts";
import { mixedFleet } from "../../edge-agent/drivers/simulated/mixed-fleet.ts";
import { hostDevices } from "../devices/host.ts";
import {
  addConnectionFlags,
  addOutputFlags,
  type ConnectionFlags,
  countFlag,
  type OutputFlags,
  valueFlag,
} from "../input/flags.ts";

const DEFAULT_DEVICES = 40;
const MOST_DEVICES = 50_000;
/** Node.js needs a few files of its own. */
const SPARE_FILES = 64;

interface SimulateFlags extends ConnectionFlags, OutputFlags {
  devices?: number;
  fleet?: string;
  prefix?: string;
  ephemeral?: boolean;
}

function parsePrefix(text: string): string {
  checkDeviceId(text);
  return text;
}

/** Past the limit, the last devices would try to connect for ever. */
function checkOpenFiles(devices: number): void {
  const { userLimits } = process.report.getReport() as { userLimits?: { open_files?: { soft: number | string } } };
  const limit = Number(userLimits?.open_files?.soft);
  const needed = devices + SPARE_FILES;
  if (!(needed > limit)) return;
  const advice = `Simulate fewer, or raise the limit with "ulimit -n ${needed}", for the control plane too.`;
  throw new FleetError(
    "limit_exceeded",
    `${devices} devices need a connection each, and a process may open ${limit} files. ${advice}`,
  );
}

async function simulate(flags: SimulateFlags): Promise<void> {
  const mixed = flags.fleet ? undefined : mixedFleet(flags.devices ?? DEFAULT_DEVICES, flags.prefix);
  const definitions =
    mixed?.definitions ?? (await (await import("../devices/fleet-file.ts")).readFleetFile(flags.fleet!));
  checkOpenFiles(definitions.length);
  await findEndpoint(flags);
  await hostDevices(
    definitions.map((definition) => ({ ...definition, ephemeral: flags.ephemeral })),
    { ...flags, patient: false, onAttached: (devices) => mixed?.animate(devices, systemClock) },
  );
}

export function register(program: Command): void {
  addOutputFlags(addConnectionFlags(program.command("simulate")))
    .description("run simulated cameras, robots, sensors and phones until Ctrl-C")
    .addOption(countFlag("--devices <N>", `how many (default: ${DEFAULT_DEVICES})`, 1, MOST_DEVICES))
    .addOption(valueFlag("--prefix <TEXT>", "put this before each id, to run several simulators", parsePrefix))
    .addOption(valueFlag("--fleet <FILE>", "run the devices of a JSON or YAML file").conflicts(["devices", "prefix"]))
    .option("--ephemeral", "have the fleet forget the devices when they stop, rather than count them as offline")
    .action(simulate);
}
