// `--params` and `--bindings`: JSON that goes to the devices as it was written.
import { RawJson } from "../../client/index.ts";
import { FleetError, quote } from "../../core/errors.ts";
import { readJsonObject } from "../../core/json.ts";
import { DEFAULT_LIMITS } from "../../core/limits.ts";
import { usageError } from "./flags.ts";
import { jsonMistakeIn } from "./json-syntax.ts";
import { lineAt, readTextFile, readTextStream, withoutCodeFence } from "./text-file.ts";

/** The control plane has its own limits, which its operator may have raised. */
const LOCAL_LIMITS = { ...DEFAULT_LIMITS, jsonDepth: 1000 };

async function readSource(flag: string, given: string): Promise<{ text: string; name: string }> {
  if (given === "-")
    return { text: await readTextStream(process.stdin, "standard input"), name: `${flag} on standard input` };
  if (!given.startsWith("@")) return { text: given, name: flag };
  const text = withoutCodeFence(await readTextFile(given.slice(1)));
  const name = `${flag} in ${quote(given.slice(1), 300)}`;
  try {
    if (text.trim() !== "") JSON.parse(text.trim());
  } catch {
    const { offset, problem } = jsonMistakeIn(text);
    throw new FleetError("invalid_argument", `${name} is not valid JSON, at line ${lineAt(text, offset)}: ${problem}`);
  }
  return { text, name };
}

/** Reads a flag that is a JSON object, `@FILE` or `-`. Whatever is wrong with it is a usage error. */
export async function readJsonFlag(flag: string, given: string | undefined): Promise<RawJson | undefined> {
  if (given === undefined) return undefined;
  try {
    const { text, name } = await readSource(flag, given);
    const json = text.trim();
    // An empty file or pipe is more likely a step that failed than a wish for no values.
    if (json === "") throw new FleetError("invalid_argument", `${name} is empty. Write {} to give no values.`);
    readJsonObject(json, name, LOCAL_LIMITS);
    return new RawJson(json);
  } catch (error) {
    if (!(error instanceof FleetError) || error.code === "limit_exceeded") throw error;
    const advice =
      error.cause instanceof SyntaxError ? '\nWrite an object such as {"key": "value"}, with double quotes.' : "";
    throw usageError(error.message + advice);
  }
}
