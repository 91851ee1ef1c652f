// What `status` says of a fleet that is not the local system.
import { selectedContext } from "../../client/endpoint/contexts.ts";
import { findEndpoint } from "../../client/endpoint/endpoint.ts";
import { joinedAs } from "../../client/endpoint/home.ts";
import { connect, type Fleet } from "../../client/index.ts";
import { FleetError } from "../../core/errors.ts";
import type { ConnectionFlags } from "../input/flags.ts";
import { type Cell, formatTable } from "../output/table.ts";
import { fleetFolder, givesToken, givesUrl } from "./selection.ts";

const WAIT_MS = 5000;

interface FleetStatus {
  /** `null` if a flag or a variable gave the URL. */
  context: string | null;
  url: string;
  answers: boolean;
  name: string | null;
  role: string | null;
  tenant: string | null;
  /** `null` if the token may not see devices, or after an error. */
  devices: { online: number; offline: number } | null;
  error?: Pick<FleetError, "code" | "message">;
}

async function countDevices(fleet: Fleet, signal: AbortSignal): Promise<FleetStatus["devices"]> {
  try {
    const count = async (includeOffline: boolean): Promise<number> =>
      (await fleet.discover("device(*)", { includeOffline, limit: 1, signal })).matched;
    const [online, all] = await Promise.all([count(false), count(true)]);
    return { online, offline: Math.max(0, all - online) };
  } catch (error) {
    if (error instanceof FleetError && error.code === "permission_denied") return null;
    throw error;
  }
}

/** As much as can be told. What the home knows is there even if the fleet does not answer. */
export async function fleetStatus(flags: ConnectionFlags): Promise<FleetStatus> {
  const connection = { url: flags.url, token: flags.token };
  const { urls } = await findEndpoint(connection);
  const context = givesUrl(flags) ? null : selectedContext();
  const joined = context === null || givesToken(flags) ? undefined : joinedAs(fleetFolder(flags));
  const known = { name: null, role: null, tenant: null, devices: null, ...joined };
  const status: FleetStatus = { context, url: urls.join(","), answers: false, ...known };
  const fleet = connect(connection);
  const signal = AbortSignal.timeout(WAIT_MS);
  try {
    const { name, role, tenant } = await fleet.access.whoami({ signal });
    Object.assign(status, { answers: true, name, role, tenant });
    return { ...status, devices: await countDevices(fleet, signal) };
  } catch (error) {
    if (!(error instanceof FleetError)) throw error;
    const { code, message } = signal.aborted
      ? new FleetError("timeout", `No answer came in ${WAIT_MS / 1000} s.`)
      : error;
    return { ...status, answers: status.answers || code === "unauthenticated", error: { code, message } };
  } finally {
    await fleet.close();
  }
}

function stateOf({ answers, error }: FleetStatus): Cell {
  if (!answers) return { text: "does not answer", colour: "red" };
  if (error?.code === "unauthenticated") return { text: "answers, but refuses the token", colour: "red" };
  return error
    ? { text: "answers, but cannot list its devices", colour: "yellow" }
    : { text: "answers", colour: "green" };
}

export function describeFleetStatus(status: FleetStatus): string {
  const { url, name, role, tenant, devices, error } = status;
  const hidden = error ? null : "not shown to this token";
  const counts = devices ? `${devices.online} online, ${devices.offline} offline` : hidden;
  const fields = Object.entries({ fleet: url, state: stateOf(status), name, role, tenant, devices: counts });
  return formatTable(
    [],
    fields.flatMap(([text, value]): Cell[][] => (value === null ? [] : [[{ text, colour: "dim" }, value]])),
  );
}
