// The service for a device's file, or for the control plane.
import { createHash } from "node:crypto";
import { homedir } from "node:os";
import { delimiter, dirname, isAbsolute, join, parse, resolve } from "node:path";
import { DEFAULT_CONTEXT, selectedContext } from "../../client/endpoint/contexts.ts";
import { homeFolder } from "../../client/endpoint/home.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { CARRIED_PATHS, SCRIPT } from "../hosts/entry.ts";
import { nameFrom } from "../input/names.ts";
import { launchd } from "./launchd.ts";
import type { InitSystem, Service } from "./service.ts";
import { systemd } from "./systemd.ts";

/** Settings that hold no secret and no path. */
const CARRIED_SETTINGS = [
  "FLEETCALL_FINGERPRINT",
  "FLEETCALL_TRANSPORT",
  "FLEETCALL_NATS_SOURCES",
  "FLEETCALL_PUBLIC_URL",
  "FLEETCALL_PUBLIC_GATEWAY_URL",
];

/** For the whole machine if this is root, unless `user` is set. */
export function initSystem({ user }: { user?: boolean }, platform = process.platform): InitSystem {
  const systemWide = !user && process.getuid?.() === 0;
  if (platform === "linux") return systemd(systemWide);
  if (platform === "darwin") return launchd(systemWide);
  const advice = 'Have this system\'s own service manager run "fleetcall up" or "fleetcall run FILE".';
  throw new FleetError("invalid_argument", `Services need systemd on Linux, or launchd on macOS.\n${advice}`);
}

/** Each home and each file has its own, so that `lab/lamp.yaml` cannot replace `hall/lamp.yaml`. */
export function serviceName(file: string | undefined): string {
  const home = homeFolder();
  const tag = createHash("sha256")
    .update(`${home}\0${file ? resolve(file) : ""}`)
    .digest("hex")
    .slice(0, 6);
  if (file) return `fleetcall-${nameFrom(parse(file).name)?.slice(0, 24) ?? "device"}-${tag}`;
  return home === join(homedir(), ".fleetcall") ? "fleetcall-control-plane" : `fleetcall-control-plane-${tag}`;
}

function variablesFor(context: string): Service["variables"] {
  const { env } = process;
  const carried = [...CARRIED_PATHS, "XDG_CACHE_HOME", ...CARRIED_SETTINGS].flatMap((name): [string, string][] => {
    const value = env[name];
    // A program's bare name is looked up on PATH.
    const isPath = !CARRIED_SETTINGS.includes(name) && (name !== "FLEETCALL_NATS_SERVER" || value?.includes("/"));
    return value ? [[name, isPath ? resolve(value) : value]] : [];
  });
  const path = [...new Set((env.PATH ?? "").split(delimiter).filter(isAbsolute))].join(delimiter);
  return {
    HOME: homedir(),
    PATH: path,
    FLEETCALL_HOME: homeFolder(),
    FLEETCALL_CONTEXT: context,
    ...Object.fromEntries(carried),
  };
}

/** The settings in this shell that the service will not have, since they may be secret. */
export function variablesLeftOut({ variables }: Service): string[] {
  const matters = /^(FLEETCALL_(?!OUTPUT$|DEBUG$).*|(https?|all)_proxy)$/i;
  return Object.keys(process.env).filter((name) => matters.test(name) && process.env[name] && !(name in variables));
}

/** `flags` are for `fleetcall run FILE`, or without a file for `fleetcall up`. */
export function planService(file: string | undefined, flags: string[]): Service {
  const context = file ? selectedContext() : DEFAULT_CONTEXT;
  // A local system that a device's service started would be stopped with it.
  const args = file ? ["run", resolve(file), "--no-up"] : ["up"];
  const service: Service = {
    name: serviceName(file),
    kind: file ? "device" : "control plane",
    context,
    command: [process.execPath, SCRIPT, ...args, ...flags],
    folder: file ? dirname(resolve(file)) : "/",
    variables: variablesFor(context),
  };
  const unfit = [...service.command, ...Object.values(service.variables)].find((text) => /\p{Cc}/u.test(text));
  if (unfit === undefined) return service;
  throw new FleetError(
    "invalid_argument",
    `${quote(unfit, 200)} has a control character, which a service's file cannot hold.`,
  );
}
