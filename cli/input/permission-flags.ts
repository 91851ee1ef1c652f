import { type Command, InvalidArgumentError, type Option } from "commander";
import type { CreateTokenOptions } from "../../client/index.ts";
import { type RoleName, ROLES } from "../../core/access/roles.ts";
import { parseDuration } from "../../core/duration.ts";
import { countFlag, labelFlag, listFlag, valueFlag } from "./flags.ts";

export interface PermissionFlags extends Pick<CreateTokenOptions, "allow" | "maxTargets" | "rate" | "tenant"> {
  role?: RoleName;
  id?: string[];
  label?: CreateTokenOptions["labels"];
  expiresIn?: number;
}

const PERIODS = new Map(Object.entries({ sec: "1s", second: "1s", min: "1m", minute: "1m", hour: "1h", day: "1d" }));

function parseRate(text: string): CreateTokenOptions["rate"] {
  const [, calls, period = "s"] = /^([1-9]\d{0,8})(?:\/(.+))?$/.exec(text.trim()) ?? [];
  if (calls === undefined) throw new InvalidArgumentError("Give calls and a period, such as 10/s, 60/m or 5/10s.");
  return { calls: Number(calls), periodMs: parseDuration(PERIODS.get(period) ?? period.replace(/^(?=[a-z])/, "1")) };
}

function parseRole(text: string): string {
  if (ROLES.some((role) => role === text)) return text;
  throw new InvalidArgumentError(`The roles are ${ROLES.join(", ")}.`);
}

export const tenantFlag = (): Option => valueFlag("--tenant <T>", "another tenant; only for the first admin");

/** Without a `usualRole`, the role must be given. */
export function addPermissionFlags(command: Command, usualRole?: RoleName): Command {
  const role = valueFlag("--role <R>", ROLES.join(", ") + (usualRole ? ` (default: ${usualRole})` : ""), parseRole);
  return command
    .addOption(role.makeOptionMandatory(!usualRole))
    .addOption(listFlag("--allow <SELECTOR>", "narrow it to what this covers; repeat it for more"))
    .addOption(listFlag("--id <PATTERN>", "a device id that it may attach under, such as 'cam-*' (default: its name)"))
    .addOption(labelFlag("a label that its devices have, whatever they declare"))
    .addOption(countFlag("--max-targets <N>", "the most targets that one of its calls may have", 1))
    .addOption(valueFlag("--rate <N/T>", "how often it may call, such as 10/s or 60/m", parseRate))
    .addOption(tenantFlag());
}

export function permissionOptions(flags: PermissionFlags & { role: RoleName }): CreateTokenOptions {
  const { role, allow, id: ids, label: labels, maxTargets, rate, tenant, expiresIn: expiresInMs } = flags;
  return { role, allow, ids, labels, maxTargets, rate, tenant, expiresInMs };
}
