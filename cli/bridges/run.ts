// What the commands for MQTT, Home Assistant and MCP servers share.
import { type Command, InvalidArgumentError } from "commander";
import { checkDeviceId, checkLabels } from "../../core/declaration.ts";
import type { LabelValue } from "../../core/device.ts";
import { labelsToWire } from "../../core/labels.ts";
import { DEFAULT_LIMITS } from "../../core/limits.ts";
import type { OpenSystem } from "../../gateway/bridges/kit/bridge.ts";
import { labelFlag, usageError, valueFlag } from "../input/flags.ts";
import { nameFrom } from "../input/names.ts";
import { untilStopped } from "../lifetime.ts";
import { delegated } from "../local/delegate.ts";
import { printNote, printResult } from "../output/print.ts";
import { safeText } from "../output/text.ts";
import { addSessionFlags, type SessionFlags } from "../session.ts";
import { describeFound } from "./report.ts";

export interface BridgeFlags extends SessionFlags {
  label?: Record<string, LabelValue>;
  idPrefix?: string;
}

export function addBridgeFlags(command: Command): Command {
  const parsePrefix = (text: string): string => (checkDeviceId(text), text);
  return addSessionFlags(
    command
      .addOption(labelFlag("a label for each of its devices, such as site=berlin; repeat it for more"))
      .addOption(valueFlag("--id-prefix <TEXT>", "goes before each device's id, such as berlin.", parsePrefix)),
  );
}

/** Reads a flag's URL. One with a password is refused later, since a parser's error would show it. */
export function urlWith(...schemes: string[]): (text: string) => URL {
  return (text) => {
    const url = URL.parse(text);
    if (url?.hostname && (schemes.includes(url.protocol.slice(0, -1)) || url.password)) return url;
    throw new InvalidArgumentError(`Give a URL that starts with ${schemes.map((each) => `${each}://`).join(" or ")}.`);
  };
}

export function refusePassword(url: URL, advice: string): void {
  if (url.password) throw usageError(`Other users of this machine can see a password in a URL. ${advice}`);
}

/** Runs a bridge until Ctrl-C. `id` is that of its device, if it has only one. */
export async function runBridgeCommand(flags: BridgeFlags, via: string, open: OpenSystem, id?: string): Promise<void> {
  const { idPrefix = "" } = flags;
  if (flags.label?.via) throw usageError("The label via says which bridge a device comes through. Choose another key.");
  const labels = { ...flags.label, via };
  checkLabels(labelsToWire(Object.entries(labels)), "--label", DEFAULT_LIMITS);
  const { runBridge } = await import("../../gateway/bridges/kit/bridge.ts");
  const name = nameFrom(`bridge-${via}-${idPrefix}${id ?? ""}`)!.replace(/[.-]+$/, "");
  const { url, token } = await delegated(flags, name, {
    role: "device",
    ids: [idPrefix + (id ?? "*")],
    labels: { via },
  });
  await untilStopped((signal) =>
    runBridge(
      {
        connection: { url, token },
        idPrefix,
        labels,
        sharesStreams: id === undefined,
        log: (about, text) => printNote(safeText(`${about}: ${text}`)),
        onReady: (found) => printResult(flags, { ready: true, ...found }, describeFound),
      },
      open,
      signal,
    ),
  );
}
