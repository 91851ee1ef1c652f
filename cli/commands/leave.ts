import type { Command } from "commander";
import { contextFolder, selectedContext } from "../../client/endpoint/contexts.ts";
import { type HomeConnection, joinedAs, readHome } from "../../client/endpoint/home.ts";
import { connect } from "../../client/index.ts";
import { FleetError } from "../../core/errors.ts";
import { enterContext, givesUrl } from "../contexts/selection.ts";
import { deleteContext, describeContext } from "../contexts/store.ts";
import { addOutputFlags, contextFlag, type OutputFlags, usageError } from "../input/flags.ts";
import { printNote, printResult } from "../output/print.ts";
import { safeLines } from "../output/text.ts";
import { reportingRefusals } from "../session.ts";

const WAIT_MS = 10_000;

/** Has the token end itself. Gives the error if it could not. */
async function revoke(connection: HomeConnection): Promise<FleetError | undefined> {
  const signal = AbortSignal.timeout(WAIT_MS);
  try {
    const fleet = connect(connection);
    // The control plane is asked for the name, so that no other token can be hit.
    const ending = fleet.access.whoami({ signal }).then(({ name }) => fleet.access.revokeToken(name, { signal }));
    await ending.finally(() => fleet.close());
    return undefined;
  } catch (error) {
    if (!(error instanceof FleetError)) throw error;
    return signal.aborted ? new FleetError("timeout", "The control plane did not answer in time.") : error;
  }
}

function joinedFolder(context: string): string {
  const { kind, url } = describeContext(context);
  if (kind === "joined") return contextFolder(context);
  const why =
    kind === "added"
      ? `was not made by "fleetcall join".\nTo forget it, run "fleetcall context remove ${context}".`
      : url
        ? 'is the local system.\n"fleetcall down" stops it.'
        : "has joined no fleet.";
  throw new FleetError("not_found", `There is nothing to leave: the context ${context} ${why}`);
}

async function leave(flags: OutputFlags): Promise<void> {
  if (givesUrl({})) throw usageError("FLEETCALL_URL is set. Name the fleet to leave with --context.");
  enterContext({});
  const context = selectedContext();
  const folder = joinedFolder(context);
  const [connection, { name, tenant }] = [readHome(folder), joinedAs(folder)!];
  const failure = await revoke(connection);
  const notes = deleteContext(context);
  const hadEnded = failure?.code === "unauthenticated";
  const fate = hadEnded ? "had ended already, and is deleted" : failure ? "is deleted here" : "is revoked and deleted";
  printResult(flags, { context, url: connection.url, name, tenant, revoked: !failure || hadEnded }, ({ url }) =>
    safeLines(`Left ${url}.\nThe token of ${name} ${fate}.`),
  );
  if (failure && !hadEnded) {
    printNote(`The token could not be revoked, so a copy of it may still work:\n${failure.message}`);
    printNote(`An admin of that fleet can end it with "fleetcall token revoke ${name}".`);
  }
  notes.forEach(printNote);
}

export function register(program: Command): void {
  addOutputFlags(program.command("leave"))
    .description("undo a join: revoke its token, and delete it here")
    .addOption(contextFlag())
    .action((flags: OutputFlags) => reportingRefusals("other", flags, () => leave(flags)));
}
