import { existsSync } from "node:fs";
import { contextVariable, DEFAULT_CONTEXT, requireContext } from "../../client/endpoint/contexts.ts";
import { hasJoined, homeFolder, readHome } from "../../client/endpoint/home.ts";
import { FleetError } from "../../core/errors.ts";
import { givesToken, givesUrl, joinedName, requireLocal } from "../contexts/selection.ts";
import { loadDeviceFile } from "../devices/device-file.ts";
import { COMMAND_NAME, IS_DEVICE_PACKAGE } from "../edition.ts";
import { hasLocalSystem } from "../local/settings.ts";
import { localStatus } from "../local/system.ts";
import { serviceName, variablesLeftOut } from "./plan.ts";
import { type InitSystem, readServiceFile, type Service, writeServiceFile } from "./service.ts";

export interface Installed {
  change: "added" | "updated" | "unchanged";
  /** Whether it was started, or was running already. */
  started: boolean;
  notes: string[];
}

/** Refuses a device's service that could only fail. */
export async function checkDevice({ context }: Service, file: string, id: string | undefined): Promise<void> {
  if (givesUrl({}) || givesToken({})) {
    const advice = 'Keep them with "fleetcall context add NAME", and give --context NAME.';
    throw new FleetError("invalid_argument", `A service is not given FLEETCALL_URL or FLEETCALL_TOKEN.\n${advice}`);
  }
  const folder = requireContext(context);
  const hasFleet = readHome(folder).url !== undefined;
  // A file with no id gets one by joining, so until then that is not its fault.
  await loadDeviceFile(file, { id, defaultId: hasFleet ? joinedName({}) : "unjoined" });
  if (hasFleet) return;
  const advice = `As this user, run "fleetcall join CODE"${IS_DEVICE_PACKAGE ? "" : ' or "fleetcall service install"'} first.`;
  throw new FleetError("not_found", `${folder} has no fleet for the device to attach to.\n${advice}`);
}

export function checkControlPlane(): void {
  requireLocal("service install", "\nFor a device, give its FILE.");
  if (hasJoined(homeFolder()))
    throw new FleetError("conflict", `${homeFolder()} has joined another control plane.\nFor a device, give its FILE.`);
}

function cautions(init: InitSystem, service: Service): string[] {
  const leftOut = variablesLeftOut(service);
  const isLocalDevice =
    service.kind === "device" && service.context === DEFAULT_CONTEXT && hasLocalSystem(homeFolder());
  return [
    leftOut.length > 0 && `The service does not get these variables: ${leftOut.join(", ")}.`,
    /\/_npx\//.test(service.command[1]!) &&
      `It runs from the cache of npx, which may be emptied.\nInstall ${COMMAND_NAME}, and then the service again.`,
    isLocalDevice &&
      !IS_DEVICE_PACKAGE &&
      !existsSync(init.pathOf(serviceName(undefined))) &&
      'To have the local system start at boot too, run "fleetcall service install".',
  ].filter((note) => note !== false);
}

/** Writes the service's file and starts it. One that runs from the same file is not disturbed. */
export async function install(init: InitSystem, service: Service): Promise<Installed> {
  const { name, context } = service;
  const [path, text] = [init.pathOf(name), init.textOf(service)];
  init.check();
  const old = readServiceFile(path);
  if (old && old.context !== context && contextVariable() === undefined) {
    const advice = `Give --context ${old.context} to keep it there, or --context ${context} to move it.`;
    throw new FleetError("conflict", `${name} is installed for the context ${old.context}.\n${advice}`);
  }
  const change = !old ? "added" : old.text === text ? "unchanged" : "updated";
  if (change !== "unchanged") writeServiceFile(path, text);
  const notes = [...init.enable(name), ...cautions(init, service)];
  const { running } = init.stateOf(name);
  const byHand = service.kind === "control plane" && !running ? await localStatus() : undefined;
  if (byHand) {
    notes.push(
      'The local system runs already, outside the service.\nTo hand it over now, run "fleetcall down" and then this command again.',
    );
    if (byHand.lan && !service.command.includes("--lan"))
      notes.push("It listens on the network. The service will do so only with --lan.");
  } else if (change !== "unchanged" || !running) init.restart(name);
  return { change, started: !byHand, notes };
}
