// `fleetcall devices --watch`. It reads the list again and again, since no event tells of a label or a status.
import { pause, systemClock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { stringifyJson } from "../../core/json.ts";
import { paint } from "../output/colour.ts";
import { describeDeviceList, deviceListSummary, deviceListTable } from "../output/devices.ts";
import { printJson, printLine, printNote, stdoutDrained } from "../output/print.ts";
import { counted, safeText } from "../output/text.ts";
import { paragraphs } from "../output/values.ts";
import { terminalWidth, widthOf, wrapText } from "../output/wrap.ts";
import type { DeviceList, ListedDevice } from "./device-list.ts";

type Change = { change: "added" | "changed" | "removed" } & ListedDevice;

const INTERVAL_MS = 1000;
/** A large fleet is read less often, so that a watcher keeps the registry busy for a small part of the time. */
const REST_FACTOR = 4;
/** Trying again cannot mend these. */
const FINAL = ["unauthenticated", "permission_denied"];
const [HOME, ERASE_REST_OF_LINE, ERASE_BELOW] = ["\x1b[H", "\x1b[K", "\x1b[J"];

/** The `last_seen` of an online device is always the present. */
const essenceOf = (device: ListedDevice): string => stringifyJson(device.online ? { ...device, last_seen: 0 } : device);

function changesBetween(before: readonly ListedDevice[], after: readonly ListedDevice[]): Change[] {
  const left = new Map(before.map((device) => [device.device_id, device]));
  const changes = after.flatMap((device): Change[] => {
    const earlier = left.get(device.device_id);
    left.delete(device.device_id);
    if (!earlier) return [{ change: "added", ...device }];
    return essenceOf(earlier) === essenceOf(device) ? [] : [{ change: "changed", ...device }];
  });
  return [...changes, ...[...left.values()].map((device): Change => ({ change: "removed", ...device }))];
}

/** As much of the table as the window holds, above the summary. */
function screenOf(list: DeviceList, trouble: string | undefined): string {
  const height = process.stdout.rows || Infinity;
  const heightOf = (line: string): number => Math.max(1, Math.ceil(widthOf(line) / terminalWidth()));
  const foot = wrapText([trouble && paint("red", trouble), deviceListSummary(list)].filter(Boolean).join("\n"));
  // A blank line, the note of what is left out, and the cursor each take one.
  let room = foot.split("\n").reduce((left, line) => left - heightOf(line), height - 3);
  const lines =
    list.matched === 0 ? [] : deviceListTable({ ...list, devices: list.devices.slice(0, height) }).split("\n");
  const shown = lines.filter((line) => (room -= heightOf(line)) >= 0);
  if (shown.length < lines.length) shown.push(paint("dim", "… more than the window holds"));
  return paragraphs(shown.join("\n"), foot);
}

function createScreen(): (list: DeviceList, trouble?: string) => void {
  let [drawn, redraw] = ["", (): void => {}];
  process.stdout.on("resize", () => ((drawn = ""), redraw()));
  return function draw(list, trouble) {
    redraw = () => draw(list, trouble);
    const screen = screenOf(list, trouble);
    // Each line is erased before it is written. Erasing after a full line would take its last letter.
    const lines = screen.split("\n").map((line) => `${ERASE_REST_OF_LINE}${line}\n`);
    if (screen !== drawn) process.stdout.write(HOME + lines.join("") + ERASE_BELOW);
    drawn = screen;
  };
}

/** Shows each new list until `signal` aborts. Only the first reading has to succeed. */
export async function watchDevices(
  read: () => Promise<DeviceList>,
  asJson: boolean,
  signal: AbortSignal,
): Promise<void> {
  const draw = !asJson && process.stdout.isTTY && process.env.TERM !== "dumb" ? createScreen() : undefined;
  let shown: DeviceList | undefined;
  let isStale = false;

  const show = (list: DeviceList): void => {
    if (draw) return draw(list);
    if (isStale) printNote("The list is current again.");
    const changes = changesBetween(shown?.devices ?? [], list.devices);
    if (asJson) changes.forEach(printJson);
    else if (!shown || changes.length > 0) printLine(`${wrapText(describeDeviceList(list))}\n`);
    if (!shown) printNote(`Watching ${counted(list.matched, "device")}. Ready.`);
  };

  while (!signal.aborted) {
    const startedMs = systemClock.monotonic();
    let restMs = INTERVAL_MS;
    try {
      const list = await read();
      restMs = Math.max(restMs, REST_FACTOR * (isStale ? 0 : systemClock.monotonic() - startedMs));
      show(list);
      [shown, isStale] = [list, false];
    } catch (error) {
      if (signal.aborted) return;
      if (!shown || !(error instanceof FleetError) || FINAL.includes(error.code)) throw error;
      const trouble = safeText(`The list may be out of date. ${error.message} Still trying.`);
      if (draw) draw(shown, trouble);
      else if (!isStale) printNote(trouble);
      isStale = true;
    }
    await stdoutDrained();
    await pause(systemClock, restMs, signal);
  }
}
