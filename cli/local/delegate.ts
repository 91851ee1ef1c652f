import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { findEndpoint } from "../../client/endpoint.ts";
import { homeFolder, readHomeFile, writeHomeFile } from "../../client/home.ts";
import { connect, type CreateTokenOptions, type TokenInfo } from "../../client/index.ts";
import { checkTokenName } from "../../core/access/permissions.ts";
import { FleetError, quote } from "../../core/errors.ts";
import type { ConnectionFlags } from "../input/flags.ts";
import { pollUntil } from "./poll.ts";
import { readLocalSettings } from "./settings.ts";

/** How long another command that is making the same token has to save it. */
const RIVAL_MS = 3000;

type Needs = Pick<CreateTokenOptions, "role" | "allow" | "ids" | "labels">;

const hasCode = (error: unknown, code: string): boolean => error instanceof FleetError && error.code === code;

function fits(token: TokenInfo, { role, allow = [], ids = [], labels = {} }: Needs): boolean {
  return isDeepStrictEqual([token.role, token.allow, token.ids, token.labels], [role, allow, ids, labels]);
}

/** The token that an earlier command saved, if it still works. */
async function savedIn(path: string, url: string[]): Promise<(TokenInfo & { token: string }) | undefined> {
  const token = readHomeFile(path, { token: "string" })?.token;
  if (token === undefined) return undefined;
  const fleet = connect({ url, token });
  try {
    return { ...(await fleet.access.whoami()), token };
  } catch (error) {
    if (hasCode(error, "unauthenticated")) return undefined;
    throw error;
  } finally {
    await fleet.close();
  }
}

/**
 * The connection for a command that hands power to something else. In place of the local admin's token it gets one
 * of this name that can do only what it needs, which is kept in the home for the next time. Any other token stays.
 */
export async function delegated(flags: ConnectionFlags, name: string, needs: Needs): Promise<ConnectionFlags> {
  const home = homeFolder();
  const { urls, token: given } = await findEndpoint({ url: flags.url, token: flags.token });
  if (given !== readLocalSettings(home)?.admin_token) return { url: flags.url, token: flags.token };
  checkTokenName(name);
  // Names differ by case where file names may not.
  const path = join(home, "tokens", `${name.replace(/[A-Z]/g, "+$&")}.json`);
  let saved = await savedIn(path, urls);
  if (saved && fits(saved, needs)) return { url: flags.url, token: saved.token };
  const admin = connect({ url: urls, token: given });
  try {
    if (saved) await admin.access.revokeToken(name);
    const { token } = await admin.access.createToken(name, needs);
    writeHomeFile(path, { token });
    return { url: flags.url, token };
  } catch (error) {
    if (!hasCode(error, "conflict")) throw error;
    await pollUntil(async () => (saved = await savedIn(path, urls)) !== undefined, RIVAL_MS);
    if (saved && fits(saved, needs)) return { url: flags.url, token: saved.token };
    const advice = "Pass it with --token, revoke it, or choose another name.";
    throw new FleetError("conflict", `A token called ${quote(name)} exists, and this home did not make it. ${advice}`);
  } finally {
    await admin.close();
  }
}
