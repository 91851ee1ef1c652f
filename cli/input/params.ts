import { Argument, InvalidArgumentError } from "commander";
import { RawJson, type Fleet, type JsonValue } from "../../client/index.ts";
import { FleetError, messageOf, quote } from "../../core/errors.ts";
import { printNote } from "../output/print.ts";
import { usageError } from "./flags.ts";
import { readJsonFlag } from "./json-flags.ts";
import { wantsText } from "./schema-types.ts";

export interface ParamFlags {
  param?: ReadonlyMap<string, string>;
  params?: string;
}

/** A stop must still go out while the registry is away. */
const SCHEMA_WAIT_MS = 2000;

/** Commander's parser for one more `--param`. */
export function addParam(text: string, earlier?: ReadonlyMap<string, string>): Map<string, string> {
  const at = text.indexOf("=");
  if (at < 1) throw new InvalidArgumentError("Write it as key=value.");
  const key = text.slice(0, at);
  if (earlier?.has(key)) throw new InvalidArgumentError(`Give ${quote(key)} only once. For a list, write key=[1,2].`);
  return new Map(earlier).set(key, text.slice(at + 1));
}

export const pairsArgument = (): Argument => new Argument("[KEY=VALUE...]", "parameters, each read as --param is");

/** A stray part of a condition, such as `state==idle` or `x>=1`, must not pass for a parameter. */
const PAIR = /^[\p{L}\p{N}_$@.-]+=(?!=)/u;

/** The selector meant by `DEVICES FUNCTION`, if the first names only devices and the second can be a function. */
function selectorMeant(devices: string, name = ""): string | undefined {
  if (!/^[A-Za-z_][\w.-]*$/.test(name)) return undefined;
  if (/^\w[\w.:/-]*$/.test(devices)) return `device(${devices}).function(${name})`;
  return /^device\([^()']+\)$/.test(devices) ? `${devices}.function(${name})` : undefined;
}

/** Adds the `KEY=VALUE` words that follow `selector` on a command line to its `--param` flags. */
export function withPairs({ param, params }: ParamFlags, words: readonly string[], selector: string): ParamFlags {
  const meant = selectorMeant(selector.trim(), words[0]);
  // Not a whole command, which would lack the flags that narrow this one.
  if (meant) throw usageError(`The function goes in the selector. Nothing was done. Use this selector:\n  '${meant}'`);
  for (const word of words) {
    if (!PAIR.test(word)) {
      const advice = "Put a selector, or a value with spaces, in quotes.";
      throw usageError(`${quote(word)} is not a parameter. Write it as KEY=VALUE. ${advice}`);
    }
    try {
      param = addParam(word, param);
    } catch (error) {
      throw usageError(messageOf(error));
    }
  }
  return { param, params };
}

/** The value of text that is JSON. A number too large to be held, such as the hash 12e4567, is not. */
function jsonIn(text: string): JsonValue | undefined {
  try {
    const value = JSON.parse(text) as JsonValue;
    return typeof value === "number" && !Number.isFinite(value) ? undefined : value;
  } catch {
    return undefined;
  }
}

/** The text of each `"key": value` of a valid JSON object, so that no number in it is written anew. */
function membersOf(object: string): string[] {
  const members: string[] = [];
  let [depth, start, inString] = [0, 1, false];
  for (const { 0: token, index } of object.matchAll(/\\.|["{}[\],]/g)) {
    if (token === '"') inString = !inString;
    if (inString) continue;
    if (token === "{" || token === "[") depth++;
    if (token === "}" || token === "]") depth--;
    if (depth > (token === "," ? 1 : 0)) continue;
    members.push(object.slice(start, index));
    start = index + 1;
  }
  return members.filter((member) => member.trim() !== "");
}

/** Sets `pairs` in the JSON object `base`. `schemas` are those of the functions that will get it. */
export function composeParams(base: string, pairs: ReadonlyMap<string, string>, schemas: readonly JsonValue[]): string {
  const kept = membersOf(base).filter(
    (member) => !pairs.has(Object.keys(JSON.parse(`{${member}}`) as object)[0] ?? ""),
  );
  const added = [...pairs].map(([key, text]) => {
    const value = jsonIn(text);
    const asText = value === undefined || wantsText(schemas, key, value);
    return `${JSON.stringify(key)}:${asText ? JSON.stringify(text) : text}`;
  });
  return `{${[...kept, ...added].join(",")}}`;
}

async function schemasOf(fleet: Fleet, selector: string): Promise<JsonValue[]> {
  const signal = AbortSignal.timeout(SCHEMA_WAIT_MS);
  try {
    const found = await fleet.discover(selector, { includeSchemas: true, includeOffline: true, signal });
    return found.scope === "device_only" ? [] : found.results.map((row) => row.parameters ?? null);
  } catch (error) {
    // Any other refusal comes again, and is reported, when the call itself is made.
    if (!(error instanceof FleetError)) throw error;
    if (signal.aborted) printNote("The registry did not answer, so each --param that looks like JSON is sent as JSON.");
    return [];
  }
}

/** The params of a call to the functions that `selector` matches. */
export async function readParams(
  fleet: Fleet,
  selector: string,
  { param, params }: ParamFlags,
): Promise<RawJson | undefined> {
  const base = await readJsonFlag("--params", params);
  if (!param) return base;
  const inDoubt = [...param.values()].map(jsonIn).some((value) => value !== undefined && typeof value !== "string");
  return new RawJson(composeParams(base?.text ?? "{}", param, inDoubt ? await schemasOf(fleet, selector) : []));
}
