import { createHash } from "node:crypto";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { findEndpoint } from "../../client/endpoint/endpoint.ts";
import { asFileName, homeFolder, readHomeFile, writeHomeFile } from "../../client/endpoint/home.ts";
import { connect, type CreateTokenOptions, type TokenInfo } from "../../client/index.ts";
import { checkTokenName } from "../../core/access/permissions.ts";
import { FleetError, quote } from "../../core/errors.ts";
import type { ConnectionFlags } from "../input/flags.ts";
import { pollUntil } from "./poll.ts";
import { readLocalSettings } from "./settings.ts";

/** How long another command that is making the same token has to save it. */
const RIVAL_MS = 3000;

export type Needs = Pick<CreateTokenOptions, "role" | "allow" | "ids" | "labels">;

const hasCode = (error: unknown, code: string): boolean => error instanceof FleetError && error.code === code;

function fits(token: TokenInfo, { role, allow = [], ids = [], labels = {} }: Needs): boolean {
  return isDeepStrictEqual([token.role, token.allow, token.ids, token.labels], [role, allow, ids, labels]);
}

async function whose(url: string[], token: string): Promise<TokenInfo> {
  const fleet = connect({ url, token });
  return fleet.access.whoami().finally(() => fleet.close());
}

/** The token that an earlier command saved, if it still works. */
async function savedIn(path: string, url: string[]): Promise<(TokenInfo & { token: string }) | undefined> {
  const token = readHomeFile(path, { token: "string" })?.token;
  try {
    return token === undefined ? undefined : { ...(await whose(url, token)), token };
  } catch (error) {
    if (hasCode(error, "unauthenticated")) return undefined;
    throw error;
  }
}

async function tokenFor(
  path: string,
  url: string[],
  adminToken: string,
  name: string,
  needs: Needs,
  reuse: boolean,
): Promise<string> {
  let saved = await savedIn(path, url);
  if (saved && (reuse || fits(saved, needs))) return saved.token;
  const admin = connect({ url, token: adminToken });
  try {
    if (saved) await admin.access.revokeToken(name);
    const { token } = await admin.access.createToken(name, needs);
    writeHomeFile(path, { token });
    return token;
  } catch (error) {
    if (!hasCode(error, "conflict")) throw error;
    await pollUntil(async () => (saved = await savedIn(path, url)) !== undefined, RIVAL_MS);
    if (saved && fits(saved, needs)) return saved.token;
    const advice = "Pass it with --token, revoke it, or choose another name.";
    throw new FleetError("conflict", `A token called ${quote(name)} exists, and this home did not make it. ${advice}`);
  } finally {
    await admin.close();
  }
}

/**
 * The connection for a command that hands power to something else. In place of the local admin's token, or with
 * `anyAdmin` of any admin's, it gets one of this name that can do only what it needs. That is kept in the home, and
 * replaced if the needs change, unless `reuse` is set.
 */
export async function delegated(
  flags: ConnectionFlags,
  name: string,
  needs: Needs,
  { anyAdmin = false, reuse = false } = {},
): Promise<ConnectionFlags & { made: boolean }> {
  const home = homeFolder();
  const { urls, token: given } = await findEndpoint({ url: flags.url, token: flags.token });
  const isLocal = given === readLocalSettings(home)?.admin_token;
  if (!isLocal && !(anyAdmin && (await whose(urls, given)).role === "admin"))
    return { url: flags.url, token: flags.token, made: false };
  checkTokenName(name);
  // Tokens that another admin made are kept apart, so that none is sent to the wrong control plane.
  const folder = isLocal ? "" : createHash("sha256").update(given).digest("hex").slice(0, 16);
  const path = join(home, "tokens", folder, `${asFileName(name)}.json`);
  return { url: flags.url, token: await tokenFor(path, urls, given, name, needs, reuse), made: true };
}
