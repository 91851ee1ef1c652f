import { homedir } from "node:os";
import { isAbsolute, join } from "node:path";
import { FleetError } from "../../core/errors.ts";
import { deleteServiceFile, type InitSystem, markOf, runTool, type Service, tryTool } from "./service.ts";

/** `%` starts a specifier in every setting. */
const literal = (text: string): string => text.replaceAll("%", "%%");
const quoted = (text: string): string => `"${literal(text).replace(/["\\]/g, "\\$&")}"`;
/** `$` starts a variable only in a command's arguments. */
const argument = (text: string): string => quoted(text).replace(/\$/g, "$$$$");

function unitOf(service: Service, systemWide: boolean): string {
  const {
    name,
    kind,
    command: [program = "", ...args],
    folder,
    variables,
  } = service;
  const lines = [
    `# ${markOf(service)}`,
    `# To add settings, run: systemctl ${systemWide ? "" : "--user "}edit ${name}`,
    "[Unit]",
    `Description=fleetcall ${kind}`,
    // A user's systemd has no such target.
    ...(systemWide ? ["Wants=network-online.target", "After=network-online.target"] : []),
    "StartLimitIntervalSec=0",
    "",
    "[Service]",
    `ExecStart=${[quoted(program), ...args.map(argument)].join(" ")}`,
    // This setting takes no quotes. The slash protects a final space or backslash.
    `WorkingDirectory=${literal(join(folder, "/"))}`,
    ...Object.entries(variables).map(([key, value]) => `Environment=${quoted(`${key}=${value}`)}`),
    "Restart=on-failure",
    // A device that was replaced or revoked fails too, and should not come back at once.
    `RestartSec=${kind === "device" ? 30 : 2}`,
    // The main process stops the others in order.
    "KillMode=mixed",
    "TimeoutStopSec=40",
    "LimitNOFILE=65536",
    "",
    "[Install]",
    `WantedBy=${systemWide ? "multi-user" : "default"}.target`,
  ];
  return `${lines.join("\n")}\n`;
}

function userUnitFolder(): string {
  const config = process.env.XDG_CONFIG_HOME ?? "";
  return join(isAbsolute(config) ? config : join(homedir(), ".config"), "systemd", "user");
}

/** Without lingering, a user's units run only while that user is logged in. */
function linger(): string[] {
  const { ok, output } = tryTool("loginctl", "enable-linger", String(process.getuid?.()));
  if (ok) return [];
  return [
    `It runs only while you are logged in, since lingering could not be turned on:\n${output}\nTo have it start at boot, run: sudo loginctl enable-linger "$USER"`,
  ];
}

export function systemd(systemWide: boolean): InitSystem {
  const scope = systemWide ? [] : ["--user"];
  const systemctl = (...args: string[]): string => runTool("systemctl", ...scope, ...args);
  const pathOf = (name: string): string =>
    join(systemWide ? "/etc/systemd/system" : userUnitFolder(), `${name}.service`);
  return {
    pathOf,
    textOf: (service) => unitOf(service, systemWide),
    logsOf: (name) => `journalctl ${systemWide ? "-u" : "--user-unit"} ${name}`,
    check() {
      const { ok, output } = tryTool("systemctl", ...scope, "show", "--property=Version");
      if (ok) return;
      const problem = `systemd does not run ${systemWide ? "on this machine" : "for this user"}:\n${output}`;
      throw new FleetError(
        "conflict",
        `${problem}\n"fleetcall service install --print" shows what another init system should run.`,
      );
    },
    enable(name) {
      systemctl("daemon-reload");
      systemctl("enable", `${name}.service`);
      return systemWide ? [] : linger();
    },
    restart: (name) => void systemctl("restart", `${name}.service`),
    remove(name) {
      systemctl("disable", "--now", `${name}.service`);
      deleteServiceFile(pathOf(name));
      systemctl("daemon-reload");
    },
    stateOf(name) {
      const shown = systemctl("show", "--property=ActiveState,SubState,UnitFileState", `${name}.service`);
      const value = (key: string): string => new RegExp(`^${key}=(.*)`, "m").exec(shown)?.[1] ?? "unknown";
      const active = value("ActiveState");
      return {
        enabled: value("UnitFileState") === "enabled",
        running: active === "active",
        state: `${active} (${value("SubState")})`,
      };
    },
  };
}
