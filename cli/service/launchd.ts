import { mkdirSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import { FleetError } from "../../core/errors.ts";
import { deleteServiceFile, type InitSystem, markOf, runTool, type Service, tryTool } from "./service.ts";

const string = (text: string): string =>
  `<string>${text.replace(/[&<>]/g, (char) => `&#${char.charCodeAt(0)};`)}</string>`;

function plistOf(service: Service, log: string): string {
  const { name, kind, command, folder, variables } = service;
  const settings = [
    `<key>Label</key>${string(name)}`,
    "<key>ProgramArguments</key><array>",
    ...command.map((word) => `  ${string(word)}`),
    "</array>",
    `<key>WorkingDirectory</key>${string(folder)}`,
    "<key>EnvironmentVariables</key><dict>",
    ...Object.entries(variables).map(([key, value]) => `  <key>${key}</key>${string(value)}`),
    "</dict>",
    "<key>RunAtLoad</key><true/>",
    "<key>KeepAlive</key><dict><key>SuccessfulExit</key><false/></dict>",
    `<key>ThrottleInterval</key><integer>${kind === "device" ? 30 : 2}</integer>`,
    "<key>ExitTimeOut</key><integer>40</integer>",
    `<key>StandardOutPath</key>${string(log)}`,
    `<key>StandardErrorPath</key>${string(log)}`,
  ];
  const lines = [
    '<?xml version="1.0" encoding="UTF-8"?>',
    '<!DOCTYPE plist PUBLIC "-//Apple//DTD PLIST 1.0//EN" "http://www.apple.com/DTDs/PropertyList-1.0.dtd">',
    // A comment cannot hold "--", which a context's name can.
    `<?fleetcall ${markOf(service)}?>`,
    '<plist version="1.0"><dict>',
    ...settings.map((line) => `  ${line}`),
    "</dict></plist>",
  ];
  return `${lines.join("\n")}\n`;
}

export function launchd(systemWide: boolean): InitSystem {
  const library = systemWide ? "/Library" : join(homedir(), "Library");
  const domain = systemWide ? "system" : `gui/${process.getuid?.()}`;
  const pathOf = (name: string): string =>
    join(library, systemWide ? "LaunchDaemons" : "LaunchAgents", `${name}.plist`);
  const logsOf = (name: string): string => join(library, "Logs", `${name}.log`);
  const printed = (name: string): ReturnType<typeof tryTool> => tryTool("launchctl", "print", `${domain}/${name}`);
  // "bootout" can return before the job has gone, and a job that is still there cannot be loaded again.
  const unload = (name: string): void => void (printed(name).ok && runTool("launchctl", "unload", pathOf(name)));
  return {
    pathOf,
    logsOf,
    textOf: (service) => plistOf(service, logsOf(service.name)),
    check() {
      if (tryTool("launchctl", "print", domain).ok) return;
      throw new FleetError("conflict", `launchd has no domain ${domain}. Log in at the screen, or run this as root.`);
    },
    enable(name) {
      mkdirSync(dirname(logsOf(name)), { recursive: true });
      runTool("launchctl", "enable", `${domain}/${name}`);
      return systemWide ? [] : ["It starts when you log in. To have it start at boot, install it as root."];
    },
    restart(name) {
      unload(name);
      runTool("launchctl", "bootstrap", domain, pathOf(name));
    },
    remove(name) {
      unload(name);
      deleteServiceFile(pathOf(name));
    },
    stateOf(name) {
      const { ok, output } = printed(name);
      const state = (ok ? /^\s*state = (.*)/m.exec(output)?.[1] : undefined) ?? "not loaded";
      const disabled = runTool("launchctl", "print-disabled", domain);
      const enabled = !["disabled", "true"].some((word) => disabled.includes(`"${name}" => ${word}`));
      return { enabled, running: state === "running", state };
    },
  };
}
