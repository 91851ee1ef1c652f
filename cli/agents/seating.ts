import { existsSync } from "node:fs";
import { hostname } from "node:os";
import { basename, dirname, join } from "node:path";
import { connect, type Fleet } from "../../client/index.ts";
import type { LabelValue } from "../../core/device.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { Seat } from "../../gateway/mcp/seat.ts";
import type { Connected } from "../../gateway/mcp/channel.ts";
import type { ConnectionFlags } from "../input/flags.ts";
import { nameFrom } from "../input/names.ts";
import { delegated, type Needs } from "../local/delegate.ts";
import { printNote } from "../output/print.ts";

const MOST_SUFFIXES = 100;

const hasCode = (error: unknown, code: string): boolean => error instanceof FleetError && error.code === code;

/** The root of the repository that this process was started in, or else its folder. */
function projectFolder(): string {
  const start = process.env.CLAUDE_PROJECT_DIR || process.cwd();
  for (let folder = start; folder !== dirname(folder); folder = dirname(folder))
    if (existsSync(join(folder, ".git"))) return folder;
  return start;
}

/** A name stays with the folder that first had it, so that two projects called `app` do not share their mail. */
async function isFree(fleet: Fleet, name: string, place: { host: string; folder: string }): Promise<boolean> {
  try {
    const { online, identity } = await fleet.getDeviceStatus(name);
    return !online && identity.host === place.host && identity.folder === place.folder;
  } catch (error) {
    if (hasCode(error, "not_found")) return true;
    throw error;
  }
}

async function automatic(
  flags: ConnectionFlags,
  needs: Needs,
  place: { host: string; folder: string },
): ReturnType<typeof delegated> {
  const stem = nameFrom(basename(place.folder)) ?? "agent";
  const fleet = connect({ url: flags.url, token: flags.token });
  try {
    const mints = (await fleet.access.whoami()).role === "admin";
    for (let count = 1; count <= MOST_SUFFIXES; count++) {
      const name = count === 1 ? stem : `${stem}-${count}`;
      if (mints && !(await isFree(fleet, name, place))) continue;
      const connection = await delegated(flags, name, needs, { anyAdmin: true }).catch((error: unknown) => {
        if (!hasCode(error, "conflict")) throw error;
      });
      if (connection) return connection;
    }
    throw new FleetError("conflict", `${quote(stem)} and its suffixes are all taken. Give a name with --as.`);
  } finally {
    await fleet.close();
  }
}

/** Puts an MCP host on the fleet. `movable` says whether it should take another name if it loses this one. */
export async function takeSeat(
  flags: ConnectionFlags & { as: string; label?: Record<string, LabelValue> },
  needs: Needs,
  client: string,
): Promise<Required<Connected> & { movable: boolean }> {
  const place = { host: hostname(), folder: projectFolder() };
  const isAuto = flags.as === "auto";
  const { made, ...connection } = await (isAuto
    ? automatic(flags, needs, place)
    : delegated(flags, flags.as, needs, { anyAdmin: true }));
  const fleet = connect({ ...connection, exactIntegers: true });
  try {
    const { name, role } = await fleet.access.whoami();
    if (!isAuto && name !== flags.as) printNote(`The token decides the name, so this host is ${quote(name)}.`);
    // Whoever finds the host can seal for it at once. Clear mail works without a key.
    await fleet.keys.publish().catch(() => {});
    const labels = { role, project: basename(place.folder), host: place.host, client, ...flags.label };
    return { fleet, seat: await Seat.take({ name, labels, identity: place }, connection), movable: isAuto && made };
  } catch (error) {
    await fleet.close();
    throw error;
  }
}
