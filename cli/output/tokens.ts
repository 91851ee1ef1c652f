import type { TokenInfo, TokenPermissions } from "../../client/index.ts";
import { type Cell, formatTable } from "./table.ts";
import { describeLabels, describeSecond } from "./values.ts";

/** What narrows a token, in a few words. */
export function describeBounds({ allow, ids, labels, max_targets, rate }: TokenPermissions): string {
  return [
    ...allow,
    ids.length > 0 && `ids ${ids.join(",")}`,
    describeLabels(labels),
    max_targets && `${max_targets} targets`,
    rate && `${rate.calls} calls in ${rate.period} s`,
  ]
    .filter(Boolean)
    .join("; ");
}

function describeRole({ role, invite, oauth_client, created_by }: TokenInfo): string {
  if (oauth_client) return `${role} (${oauth_client.name}, authorized by ${created_by})`;
  return invite ? `${role} (invite, ${invite.used} of ${invite.uses} used)` : role;
}

export function tokenTable(tokens: readonly TokenInfo[]): string {
  const rows = tokens.map((token): Cell[] => [
    token.name,
    token.tenant,
    describeRole(token),
    { text: token.state, colour: token.state === "active" ? "green" : "yellow" },
    token.expires_at === null ? "never" : describeSecond(token.expires_at),
    describeBounds(token),
  ]);
  return formatTable(["name", "tenant", "role", "state", "expires", "bounds"], rows);
}
