// The client and the control plane advise as if the fleet were the local system, or were named by flags.
import { SET_UP_ADVICE, START_ADVICE, TOKEN_ADVICE } from "../../core/errors.ts";
import { IS_DEVICE_PACKAGE } from "../edition.ts";
import { remoteContext } from "./selection.ts";

/** What to do if the fleet of a named or joined context is down, or any that the device package uses. */
export function connectionAdvice(): string | undefined {
  if (IS_DEVICE_PACKAGE) return "Check that the control plane is running, and that this machine can reach it.";
  const name = remoteContext()?.name;
  return name && `Check that the fleet of the context ${name} is running. "fleetcall context list" shows its URL.`;
}

/** What to do if the token that a named or joined context stores is refused. Nothing for any other token. */
export function tokenAdvice(): string | undefined {
  const context = remoteContext();
  if (!context?.givesToken) return undefined;
  const { name, isJoined } = context;
  const renewal = isJoined
    ? `With a new invite, run "fleetcall leave --context ${name}" and then "fleetcall join CODE --context ${name}".`
    : `Get a new token, run "fleetcall context remove ${name}", and add the context again.`;
  return `Replace the token stored in the context ${name}. ${renewal}`;
}

export function withContextAdvice(message: string): string {
  return message
    .replace(SET_UP_ADVICE, (usual) => (IS_DEVICE_PACKAGE ? 'Join one with "fleetcall-edge join CODE".' : usual))
    .replace(START_ADVICE, (usual) => connectionAdvice() ?? usual)
    .replace(TOKEN_ADVICE, (usual) => tokenAdvice() ?? usual);
}

/** For a message that is shown beside the advice above. */
export const withoutUsualAdvice = (message: string): string =>
  message
    .replace(` ${START_ADVICE}`, (usual) => (connectionAdvice() ? "" : usual))
    .replace(` ${TOKEN_ADVICE}`, (usual) => (tokenAdvice() ? "" : usual));
