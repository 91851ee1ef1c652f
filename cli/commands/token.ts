import type { Command } from "commander";
import type { CreatedToken, TokenInfo } from "../../client/index.ts";
import type { RoleName } from "../../core/access/roles.ts";
import { parseDuration } from "../../core/duration.ts";
import { valueFlag } from "../input/flags.ts";
import { addPermissionFlags, type PermissionFlags, permissionOptions, tenantFlag } from "../input/permission-flags.ts";
import { printResult } from "../output/print.ts";
import { safeText } from "../output/text.ts";
import { tokenTable } from "../output/tokens.ts";
import { addSessionFlags, runSession, type SessionFlags } from "../session.ts";

type TenantFlags = SessionFlags & { tenant?: string };

function describeCreated(created: CreatedToken): string {
  return `${tokenTable([created])}\n\n${safeText(created.token)}\n\nKeep it now: it cannot be shown again.`;
}

function describeList({ tokens }: { tokens: TokenInfo[] }): string {
  return tokens.length > 0 ? tokenTable(tokens) : 'There are no tokens. "fleetcall token create" makes one.';
}

export function register(program: Command): void {
  const token = program.command("token").description("create, list or revoke tokens");

  const create = token.command("create").description("make a token, and show it once").argument("<NAME>");
  addPermissionFlags(create).addOption(
    valueFlag("--expires-in <T>", "how long it lasts (default: for ever)", parseDuration),
  );
  addSessionFlags(create).action((name: string, flags: SessionFlags & PermissionFlags & { role: RoleName }) =>
    runSession("other", flags, async ({ fleet }) =>
      printResult(flags, await fleet.access.createToken(name, permissionOptions(flags)), describeCreated),
    ),
  );

  const list = token.command("list").description("list tokens and invites").addOption(tenantFlag());
  list.option("--include-ended", "also those that were revoked, have expired or are used up");
  addSessionFlags(list).action((flags: TenantFlags & { includeEnded?: boolean }) =>
    runSession("list_tokens", flags, async ({ fleet }) => {
      const { tenant, includeEnded } = flags;
      printResult(flags, await fleet.access.listTokens({ tenant, includeEnded }), describeList);
    }),
  );

  const revoke = token
    .command("revoke")
    .description("end a token or an invite, and its open streams")
    .argument("<NAME>");
  addSessionFlags(revoke.addOption(tenantFlag())).action((name: string, flags: TenantFlags) =>
    runSession("other", flags, async ({ fleet }) =>
      printResult(
        flags,
        await fleet.access.revokeToken(name, { tenant: flags.tenant }),
        () => `Revoked ${safeText(name)}.`,
      ),
    ),
  );
}
