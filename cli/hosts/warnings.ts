import type { ConfigFile } from "./config-file.ts";
import { textsOf } from "./entry.ts";
import { valueAt } from "./format.ts";
import type { Host, Scope } from "./hosts.ts";

export interface Warning {
  detail: string;
  fix: string;
}

function isStrictJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** What may keep a sound entry from working, or give its token away. */
export function entryWarnings(host: Host, scope: Scope, file: ConfigFile, entry: unknown): Warning[] {
  const warnings: Warning[] = [];
  const warn = (detail: string, fix: string): void => void warnings.push({ detail, fix });
  if (file.encoding !== "utf-8" || (host.strictJson && file.byteOrderMark)) {
    warn(`${host.title} may not read the encoding of ${file.path}.`, "Save it as UTF-8 without a byte order mark.");
  }
  if (host.strictJson && !isStrictJson(file.text)) {
    warn(`${host.title} may not read the comments or trailing commas in ${file.path}.`, "Remove them.");
  }
  if (textsOf(valueAt(entry, ["args"])).some((arg) => /[\\/]_npx[\\/]/.test(arg))) {
    warn("The entry points into the cache of npx, which may be emptied.", "Install fleetcall, then the entry again.");
  }
  if (valueAt(entry, ["enabled"]) === false || valueAt(entry, ["disabled"]) === true) {
    warn(`The entry in ${file.path} is switched off.`, `Switch it on in ${host.title}.`);
  }
  const token = valueAt(entry, ["env", "FLEETCALL_TOKEN"]);
  if (typeof token === "string" && /^[^$]/.test(token)) {
    if (scope === "project") {
      warn(`${file.path} holds a token, and may be shared.`, "Install the entry again with --url and --token.");
    } else if (process.platform !== "win32" && (file.existing?.stats.mode ?? 0) & 0o044) {
      warn(`${file.path} holds a token, and other users may read it.`, "Restrict it with chmod 600.");
    }
  }
  return warnings;
}
