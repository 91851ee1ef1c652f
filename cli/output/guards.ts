import type { Guard } from "../../client/index.ts";
import { formatTable } from "./table.ts";
import { brief, describeSecond } from "./values.ts";

function detailOf({ kind, effect, when, message, reason, expires_at, stored }: Guard): string {
  const parts = [
    effect && `${effect}${when ? ` when ${when}` : ""}`,
    expires_at !== undefined && `until ${describeSecond(expires_at)}`,
    (message ?? reason) && `"${message ?? reason}"`,
    kind === "stop" && !stored && "not stored yet",
  ];
  return brief(parts.filter(Boolean).join("; "));
}

export function describeGuards(guards: readonly Guard[]): string {
  const rows = guards.map((guard) => [
    guard.guard_id,
    guard.kind === "stop" ? ({ text: "stop", colour: "red" } as const) : guard.kind,
    brief(guard.selector),
    guard.devices,
    guard.by,
    describeSecond(guard.created_at),
    detailOf(guard),
  ]);
  return formatTable(["id", "kind", "selector", "devices", "by", "since", "terms"], rows);
}
