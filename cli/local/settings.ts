import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { DEFAULT_CONTEXT, selectedContext } from "../../client/endpoint/contexts.ts";
import { homeFolder, readHome, readHomeFile, writeHomeFile } from "../../client/endpoint/home.ts";
import { FleetError } from "../../core/errors.ts";
import { givesToken, givesUrl } from "../contexts/selection.ts";
import { pollUntil } from "./poll.ts";
import { arePortsFree, LOOPBACK, pickPorts, portProblem } from "./ports.ts";
import { PORT_COUNT, PORT_OFFSETS, ROLES } from "./roles.ts";

const DEFAULT_PORT = 7470;
const LAST_FIRST_PORT = 65_536 - PORT_COUNT;
/** Longer than the reaper needs to end what a killed supervisor left. */
const LEFTOVERS_MS = 6000;

/** What a home remembers from one start to the next. */
interface Settings {
  admin_token: string;
  nats_password: string;
  port: number;
  /** True if the port came from `--port 0`, so that any other would do. */
  picked: boolean;
}

export function checkPortNumber(port: number): void {
  if (Number.isInteger(port) && port >= 0 && port <= LAST_FIRST_PORT) return;
  throw new FleetError("invalid_argument", `The port must be from 1 to ${LAST_FIRST_PORT}, or 0 to pick a free one.`);
}

async function requireFreePorts(first: number): Promise<void> {
  for (const role of ROLES.toSorted((a, b) => PORT_OFFSETS[a] - PORT_OFFSETS[b])) {
    const port = first + PORT_OFFSETS[role];
    const problem = await portProblem(port);
    if (problem === undefined) continue;
    const cause = problem === "EADDRINUSE" ? "is in use" : `cannot be used (${problem})`;
    throw new FleetError(
      "conflict",
      `Port ${port} on ${LOOPBACK}, for the ${role} process, ${cause}. ` +
        `Choose other ports with "fleetcall up --port N", or free ones with "fleetcall up --port 0".`,
    );
  }
}

async function choosePort(asked: number | undefined, last?: Settings): Promise<Pick<Settings, "port" | "picked">> {
  if (asked === 0 || (asked === undefined && last?.picked)) {
    const reusable = last?.picked && (await arePortsFree(last.port, PORT_COUNT));
    return { port: reusable ? last.port : await pickPorts(PORT_COUNT), picked: true };
  }
  const port = asked ?? last?.port ?? DEFAULT_PORT;
  await requireFreePorts(port);
  return { port, picked: false };
}

const pathIn = (home: string): string => join(home, "local.json");

/** Whether a local system has ever been started in a home. */
export const hasLocalSystem = (home: string): boolean => existsSync(pathIn(home));

/** Whether a command is meant for the home's own system, which it may then start. */
export function wantsLocalSystem(flags: { url?: string; token?: string }): boolean {
  if (givesUrl(flags) || selectedContext() !== DEFAULT_CONTEXT) return false;
  const home = homeFolder();
  // A system that is made now could not know a token that has been given.
  return hasLocalSystem(home) || (!givesToken(flags) && readHome(home).url === undefined);
}

export function readLocalSettings(home: string): Settings | undefined {
  return readHomeFile(pathIn(home), {
    admin_token: "string",
    nats_password: "string",
    port: "number",
    picked: "boolean",
  });
}

export const newSecret = (): string => randomBytes(24).toString("hex");

/** Chooses free ports, makes the secrets if the home has none, and remembers both. The caller holds the home's claim. */
export async function settle(home: string, askedPort: number | undefined, afterCrash: boolean): Promise<Settings> {
  const last = readLocalSettings(home);
  if (last) checkPortNumber(last.port);
  if (last && afterCrash) await pollUntil(() => arePortsFree(last.port, PORT_COUNT), LEFTOVERS_MS);
  const settings = {
    admin_token: last?.admin_token ?? `fc_${newSecret()}`,
    nats_password: last?.nats_password ?? newSecret(),
    ...(await choosePort(askedPort, last)),
  };
  writeHomeFile(pathIn(home), settings);
  return settings;
}
