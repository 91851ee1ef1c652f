import type { Command } from "commander";
import { type DeviceList, listDevices } from "../fleet/device-list.ts";
import { watchDevices } from "../fleet/device-watch.ts";
import { addWhereFlags, whereOptions, type WhereFlags } from "../input/call-flags.ts";
import { untilStopped } from "../lifetime.ts";
import { describeDeviceList } from "../output/devices.ts";
import { EXIT } from "../output/exit.ts";
import { printResult, wantsJson } from "../output/print.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

type Flags = SessionFlags & WhereFlags & { watch?: boolean };

const SELECTOR = /^\s*(device|function|event)\s*\(/;

export function register(program: Command): void {
  const command = program
    .command("devices")
    .description("list the devices, online or not")
    .argument("[TEXT|SELECTOR]", "text to find in ids, labels and identity, or a selector such as 'device(type:robot)'")
    .option("-w, --watch", "keep the list current until Ctrl-C; when piped, print a line for each change");
  addWhereFlags(command, "only devices for which this holds, such as 'battery < 20' or '!online'");
  addSessionFlags(command).action((given: string | undefined, flags: Flags) =>
    runSession("other", flags, async ({ fleet }) => {
      const search = { ...(await whereOptions(flags)), [SELECTOR.test(given ?? "") ? "selector" : "text"]: given };
      const read = (): Promise<DeviceList> => listDevices(fleet, search);
      if (flags.watch) {
        return untilStopped((signal) => {
          signal.addEventListener("abort", () => void fleet.close());
          return watchDevices(read, wantsJson(flags), signal);
        });
      }
      const list = await read();
      if (list.matched === 0) process.exitCode = EXIT.nothing;
      printResult(flags, list, describeDeviceList);
    }),
  );
}
