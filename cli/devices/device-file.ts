import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { register } from "node:module";
import { resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { isDeepStrictEqual } from "node:util";
import { FleetError, messageOf, quote } from "../../core/errors.ts";
import type { DeviceDefinition } from "../../edge-agent/definition.ts";
import { profileOf } from "../../edge-agent/profile.ts";
import { readTextFile } from "../input/text-file.ts";
import { compiled } from "../local/roles.ts";
import { warnOfLabels } from "./label-checks.ts";
import { warnOfSchema } from "./schema-checks.ts";
import { printWarning } from "./warnings.ts";
import { named, type Naming } from "./naming.ts";

const PROGRAM = /\.m?[jt]s$/;
const FRAME = /^\s+at (?:.* \()?((?:file:|\/|[A-Z]:\\).*:\d+):\d+\)?$/gm;
const EXAMPLE = 'End it with "export default defineDevice({ id: … })", or export a list of those.';

/** The place in the user's own code that threw, as far as the stack tells. */
function placeOf(error: unknown): string | undefined {
  const ours = fileURLToPath(new URL("../..", import.meta.url));
  const frames = (error instanceof Error ? (error.stack ?? "") : "").matchAll(FRAME);
  const places = Array.from(frames, ([, place = ""]) => (place.startsWith("file:") ? fileURLToPath(place) : place));
  return places.find((place) => !place.startsWith(ours) && !place.includes("node_modules"));
}

/** The place of a syntax error that Node.js found, where there is no esbuild. */
function syntaxPlaceOf({ stack = "" }: SyntaxError, path: string): string | undefined {
  const inTypeScript = /^file:.*:\d+$/m.exec(stack)?.[0];
  if (inTypeScript) return fileURLToPath(inTypeScript);
  if (!/js$/.test(path)) return undefined;
  // In JavaScript it names the line only when it checks a file by itself.
  const options = { input: readFileSync(path), encoding: "utf8" } as const;
  const { stderr } = spawnSync(process.execPath, ["--input-type=module", "--check"], options);
  const line = /^\[stdin\]:(\d+)/m.exec(stderr)?.[1];
  return line && `${resolve(path)}:${line}`;
}

function explain(error: unknown, path: string): string {
  const message = messageOf(error);
  const compiler = /^(.+:\d+):\d+: ERROR: (.*)$/m.exec(message);
  if (compiler) return `there is a syntax error at ${compiler[1]}: ${compiler[2]}.`;
  const code = (error as NodeJS.ErrnoException | undefined)?.code;
  if (code === "ERR_UNSUPPORTED_TYPESCRIPT_SYNTAX")
    return `${message}.\nNode.js only removes types. Compile the file to JavaScript, or run it with the full fleetcall package.`;
  const badSyntax = error instanceof SyntaxError && syntaxPlaceOf(error, path);
  if (badSyntax) return `there is a syntax error at ${badSyntax}: ${message}.`;
  if (code === "ERR_MODULE_NOT_FOUND") {
    return `${message}. Check the name, and install any package but fleetcall and zod beside the file.`;
  }
  const place = placeOf(error);
  return place ? `it threw at ${place}: ${message}` : message;
}

async function importDefault(path: string): Promise<unknown> {
  process.setSourceMapsEnabled(true);
  register(pathToFileURL(compiled("cli/devices/import-hooks.js")));
  try {
    return ((await import(pathToFileURL(resolve(path)).href)) as { default?: unknown }).default;
  } catch (cause) {
    throw new FleetError("invalid_argument", `Cannot load ${path}: ${explain(cause, path)}`, {}, { cause });
  }
}

/** A program has no lines to name, so each warning names its place by keys. */
async function warnOfSlips(path: string, definitions: readonly DeviceDefinition[]): Promise<void> {
  const warnings = new Map<string, string>();
  for (const { id, labels, functions = {}, events = {} } of definitions) {
    const file = {
      warnAt: (at: readonly PropertyKey[], problem: string): void =>
        void warnings.set(`${at.join(".")}: ${problem}`, id),
    };
    warnOfLabels(file, [], "device", labels);
    for (const [name, event] of Object.entries(events)) warnOfLabels(file, ["events", name], "event", event.labels);
    for (const [name, { labels: own, params }] of Object.entries(functions)) {
      warnOfLabels(file, ["functions", name], "function", own, name);
      if (params && !("~standard" in params)) await warnOfSchema(file, ["functions", name, "params"], params);
    }
  }
  for (const [warning, id] of warnings) printWarning(`${path}, device ${quote(id)}, ${warning}`);
}

/** The checked definitions of a YAML file, or of the default export of a TypeScript or JavaScript file, which it runs. */
export async function loadDeviceFile(path: string, naming: Naming = {}): Promise<DeviceDefinition[]> {
  const refuse = (problem: string): never => {
    throw new FleetError("invalid_argument", `${path} ${problem}`);
  };
  // Only for its clear errors.
  await readTextFile(path);
  if (/\.(ya?ml|json)$/i.test(path)) return [await (await import("./command-file.ts")).readCommandFile(path, naming)];
  if (!PROGRAM.test(path)) refuse("is not a .ts, .js or .yaml file.");
  const exported = await importDefault(path);
  // A .js file with no import or export is CommonJS, whose default export is an empty object.
  if (exported === undefined || isDeepStrictEqual(exported, {})) refuse(`has no default export. ${EXAMPLE}`);
  const definitions = named(path, [exported].flat() as DeviceDefinition[], naming);
  if (definitions.length === 0) refuse(`exports an empty list. ${EXAMPLE}`);

  const ids = new Set<string>();
  for (const [at, definition] of definitions.entries()) {
    const what = Array.isArray(exported) ? `a list whose entry ${at + 1}` : "something that";
    const { id } = await profileOf(definition).catch((error: unknown) =>
      refuse(`exports ${what} is not a valid device. ${messageOf(error)}`),
    );
    if (ids.has(id)) refuse(`exports two devices with the id ${quote(id)}. Give each its own.`);
    ids.add(id);
  }
  await warnOfSlips(path, definitions);
  return definitions;
}
