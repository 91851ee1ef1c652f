import { FleetError, messageOf, START_ADVICE } from "../../core/errors.ts";
import { type ConnectionStatus, type Device, type DeviceDefinition, startDevice } from "../../edge-agent/index.ts";
import type { ConnectionFlags, OutputFlags } from "../input/flags.ts";
import { EXIT, exitWhenFlushed } from "../output/exit.ts";
import { printNote, printResult } from "../output/print.ts";
import { counted, safeText } from "../output/text.ts";

/** Enough to keep a dispatcher's batches full, and too few to overflow its queue of new connections. */
const STARTING_AT_ONCE = 128;
/** A whole fleet can be sent away at once, by a second copy of it. */
const DEPARTURES_NAMED = 3;

interface HostOptions extends ConnectionFlags, OutputFlags {
  /** Whether to wait for a control plane that is not there at the start, rather than fail. */
  patient: boolean;
  /** Runs once every device is attached. */
  onAttached?: (devices: Device[]) => void;
}

/** Tells the user of the connections of many devices, once an outage rather than once a device. */
function connectionNotes(): (id: string, status: ConnectionStatus) => void {
  const offline = new Set<string>();
  let departures = 0;
  return (id, status) => {
    if (status.state === "offline") {
      // A device that is already offline speaks again only of a new cause.
      const isNews = offline.size === 0 || offline.values().next().value === id;
      if (isNews) printNote(`${status.error.message} Still trying.`);
      offline.add(id);
    } else if (offline.delete(id) && offline.size === 0 && status.state === "online") printNote("Connected.");
    if (status.state !== "stopped" || !status.error) return;
    if (++departures <= DEPARTURES_NAMED) printNote(`${id} has stopped: ${status.error.message}`);
    else if (departures === DEPARTURES_NAMED + 1) printNote("More devices have stopped, and are not named here.");
  };
}

function unreachable(cause: FleetError): FleetError {
  const message = `${cause.message} ${START_ADVICE}`;
  return new FleetError(cause.code, message, cause.details, { cause });
}

function printAttached(flags: OutputFlags, devices: Device[], url: string): void {
  const who = devices.length === 1 ? `${devices[0]!.id} is` : `${counted(devices.length, "device")} are`;
  printResult(flags, { devices: devices.length, url }, () => `${who} attached to ${safeText(url)}. Ctrl-C stops.`);
}

/** Runs devices until this process is told to end, or none is left. Then it stops them and ends the process. */
export async function hostDevices(definitions: readonly DeviceDefinition[], options: HostOptions): Promise<never> {
  const ending = new AbortController();
  const { signal } = ending;
  // A second Ctrl-C ends the process at once. "disconnect" means that the program which forked this one is gone.
  for (const name of ["SIGINT", "SIGTERM", "SIGHUP", "disconnect"]) process.once(name, () => ending.abort(name));

  const note = connectionNotes();
  const devices: Device[] = [];
  let url: string | undefined;
  const start = async (definition: DeviceDefinition): Promise<void> => {
    const onConnection = (status: ConnectionStatus): void => {
      if (status.state === "online") url = status.url;
      if (status.state === "offline" && url === undefined && !options.patient) ending.abort(unreachable(status.error));
      if (!signal.aborted) note(definition.id, status);
    };
    try {
      devices.push(await startDevice(definition, { url: options.url, token: options.token, signal, onConnection }));
    } catch (cause) {
      const code = cause instanceof FleetError ? cause.code : "invalid_argument";
      ending.abort(new FleetError(code, `Cannot start ${definition.id}: ${messageOf(cause)}`, {}, { cause }));
    }
  };
  const waiting = definitions.values();
  const startInTurn = async (): Promise<void> => {
    for (const definition of waiting) if (!signal.aborted) await start(definition);
  };
  await Promise.all(Array.from({ length: STARTING_AT_ONCE }, startInTurn));

  if (!signal.aborted) {
    options.onAttached?.(devices);
    printAttached(options, devices, url!);
  }
  const reasons = await Promise.all(devices.map((device) => device.closed));
  if (signal.reason instanceof FleetError) throw signal.reason;
  if (signal.aborted) return exitWhenFlushed(signal.reason === "SIGINT" ? EXIT.interrupted : EXIT.done);
  return exitWhenFlushed(reasons.some(Boolean) ? EXIT.refused : EXIT.done);
}
