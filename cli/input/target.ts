// What `invoke` calls: a selector, or a device and a function by their exact names.
import type { Fleet } from "../../client/index.ts";
import { checkDeviceId, checkName } from "../../core/declaration.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { usageError } from "./flags.ts";

const FORM = "Write: fleetcall invoke DEVICE FUNCTION [KEY=VALUE]…";

function problemOf(check: () => void): string | undefined {
  try {
    check();
    return undefined;
  } catch (error) {
    if (error instanceof FleetError) return error.message;
    throw error;
  }
}

/** The refusal has the code that any other text gets which is not a selector. */
async function withoutFunction(fleet: Fleet, id: string): Promise<FleetError> {
  const lines = await fleet.getDeviceStatus(id).then(
    ({ functions }) =>
      functions.length === 0
        ? [`${id} has no functions.`]
        : [
            `Name the function to call. ${id} has: ${functions.join(", ")}.`,
            `  fleetcall invoke ${id} FUNCTION [KEY=VALUE]…`,
          ],
    (error: unknown) => {
      if (error instanceof FleetError && ["not_found", "permission_denied"].includes(error.code))
        return [error.message, FORM];
      throw error;
    },
  );
  return new FleetError("selector_parse_error", lines.join("\n"), { position: 0 });
}

/** Reads `SELECTOR` or `DEVICE FUNCTION`, and gives the words after them. */
export async function readTarget(
  fleet: Fleet,
  first: string,
  words: readonly string[],
): Promise<{ selector: string; rest: readonly string[] }> {
  const [name, ...rest] = words;
  const badId = problemOf(() => checkDeviceId(first));
  if (first.includes("(") || (badId && name === undefined)) return { selector: first, rest: words };
  if (name === undefined) throw await withoutFunction(fleet, first);
  if (name.includes("=")) throw usageError(`The function's name must come before ${quote(name)}.\n${FORM}`);
  // Neither kind of name can hold a character that means something in a selector.
  const problem = badId ?? problemOf(() => checkName("function", name));
  if (problem) throw usageError(`${problem} DEVICE and FUNCTION are exact names, not patterns.`);
  return { selector: `device(${first}).function(${name})`, rest };
}
