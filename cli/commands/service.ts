import { Argument, type Command, InvalidArgumentError } from "commander";
import { IS_DEVICE_PACKAGE } from "../edition.ts";
import { addOutputFlags, contextFlag, type OutputFlags, usageError } from "../input/flags.ts";
import { idFlag } from "../input/id-flag.ts";
import { addListenFlags, argsOf, type ListenFlags } from "../local/listen-flags.ts";
import { EXIT, exitWhenFlushed } from "../output/exit.ts";
import { printJson, printLine, printNote, printResult } from "../output/print.ts";
import { formatTable } from "../output/table.ts";
import { safeLines } from "../output/text.ts";
import { checkControlPlane, checkDevice, install } from "../service/install.ts";
import { initSystem, planService, serviceName } from "../service/plan.ts";
import { readServiceFile } from "../service/service.ts";

interface Flags extends OutputFlags {
  user?: boolean;
}

const CHANGES = { added: "Installed", updated: "Updated", unchanged: "Nothing has changed in" };

async function installService(
  file: string | undefined,
  flags: Flags & ListenFlags & { id?: string; print?: boolean },
): Promise<void> {
  const listening = IS_DEVICE_PACKAGE ? [] : argsOf(flags);
  if (file && listening.length > 0)
    throw usageError(`${listening[0]} is for the control plane, and does not go with a FILE.`);
  if (!file && flags.id) throw usageError("--id needs a FILE.");
  const init = initSystem(flags);
  const service = planService(file, flags.id ? ["--id", flags.id] : listening);
  const { name, kind, context } = service;
  const path = init.pathOf(name);
  if (file) await checkDevice(service, file, flags.id);
  else checkControlPlane();
  if (flags.print && flags.json) printJson({ name, path, text: init.textOf(service) });
  else if (flags.print) {
    printNote(`This would be ${path}:`);
    printLine(init.textOf(service).trimEnd());
  } else {
    const done = await install(init, service);
    const what = `It ${done.started ? "runs" : "will run"} the ${kind}${file ? ` in the context ${context}` : ""}, and restarts it if it fails.`;
    printResult(flags, { name, path, context, ...done }, ({ change, notes }) =>
      safeLines([`${CHANGES[change]} ${name}.`, what, `Logs: ${init.logsOf(name)}`, ...notes].join("\n")),
    );
  }
  // The module that was checked may have left a timer or a port open.
  await exitWhenFlushed(EXIT.done);
}

function uninstall(file: string | undefined, flags: Flags): void {
  const [init, name] = [initSystem(flags), serviceName(file)];
  const path = init.pathOf(name);
  const removed = readServiceFile(path) !== undefined;
  if (removed) {
    init.check();
    init.remove(name);
  }
  printResult(flags, { name, path, removed }, () =>
    removed ? `Stopped and removed ${name}.` : `${name} was not installed.`,
  );
}

function status(file: string | undefined, flags: Flags): void {
  const [init, name] = [initSystem(flags), serviceName(file)];
  const path = init.pathOf(name);
  const context = readServiceFile(path)?.context ?? null;
  if (context) init.check();
  const found = context ? init.stateOf(name) : { enabled: false, running: false, state: "not installed" };
  if (!found.running) process.exitCode = EXIT.refused;
  printResult(flags, { name, path, installed: context !== null, context, ...found }, () => {
    if (!context) return `${name} is not installed.`;
    const enabled = found.enabled ? "yes" : "no";
    return formatTable(
      [],
      Object.entries({ service: name, state: found.state, enabled, context, file: path, logs: init.logsOf(name) }),
    );
  });
}

function readFile(text: string): string {
  // An unset shell variable must not turn a device's command into one for the control plane.
  if (text.trim() === "")
    throw new InvalidArgumentError(`It is empty.${IS_DEVICE_PACKAGE ? "" : " For the control plane, leave it out."}`);
  return text;
}

function fileArgument(): Argument {
  const description = 'a device\'s file, as for "fleetcall run"';
  return IS_DEVICE_PACKAGE
    ? new Argument("<FILE>", description)
    : new Argument("[FILE]", `${description} (default: the control plane)`);
}

export function register(program: Command): void {
  const what = IS_DEVICE_PACKAGE ? "a device" : "a device or the control plane";
  const service = program.command("service").description(`start ${what} at boot`);
  const subcommand = (name: string, description: string): Command =>
    addOutputFlags(service.command(name).description(description))
      .addArgument(fileArgument().argParser(readFile))
      .option("--user", "a service of this user, even if that is root");

  const installing = subcommand("install", "start it now and at every boot, and restart it if it fails");
  if (!IS_DEVICE_PACKAGE) addListenFlags(installing);
  installing
    .addOption(idFlag())
    .addOption(contextFlag("the fleet that the device stays with (default: the one in use)"))
    .option("--print", "print the service's file and change nothing")
    .action(installService);
  subcommand("uninstall", "stop it, and remove the service; all data stays").action(uninstall);
  subcommand("status", "show whether it is installed and runs").action(status);
}
