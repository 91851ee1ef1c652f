// Reads each part of the public surface from a build, whether that is a release or this checkout.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Command } from "commander";
import { parse } from "yaml";
import { runProgram } from "../../support/programs.ts";
import type { Build } from "../builds.ts";
import { exportsOf } from "./declarations.ts";
import { type Item, itemOfSchema, named } from "./items.ts";
import { routesOf } from "./routes.ts";
import { textsIn } from "./sources.ts";

function partsOfCommand(command: Command): Item[] {
  const positions = command.registeredArguments.flatMap(({ required, variadic, argChoices }, at) => [
    { name: `argument ${at + 1}`, required, choices: argChoices },
    ...(variadic ? [{ name: "further arguments" }] : []),
  ]);
  const flags = command.options.flatMap(({ short, long, required, optional, mandatory, argChoices }) => {
    const types = [...(required ? [] : ["no value"]), ...(required || optional ? ["value"] : [])];
    return [short, long].filter(Boolean).map((name) => ({ name, types, required: mandatory, choices: argChoices }));
  });
  const inner = command.commands.flatMap((each) =>
    [each.name(), ...each.aliases()].map((name) => ({ name, parts: partsOfCommand(each) })),
  );
  return [...positions, ...flags, ...inner];
}

/** Release 0.1.0 makes its program only as it runs it, so there its commands are gathered from their files. */
async function commandsOf(build: Build): Promise<Item[]> {
  const files = readdirSync(join(build.folder, "dist/cli/commands")).filter((file) => file.endsWith(".js"));
  const commands = await Promise.all(files.map((file) => build.loadFile(`dist/cli/commands/${file}`)));
  if (existsSync(join(build.folder, "dist/cli/program.js"))) {
    const { createProgram } = await build.loadFile("dist/cli/program.js");
    return partsOfCommand(await createProgram({ version: build.version, description: "" }));
  }
  const program = new Command().version(build.version);
  for (const { register } of commands) register?.(program);
  return partsOfCommand(program);
}

async function settingsOf(build: Build): Promise<Item[]> {
  const { SETTINGS } = await build.loadFile("dist/services/settings.js");
  const read = textsIn(build, ["cli", "client", "core", "edge-agent", "gateway"], /(?<=env\w*\??\.)FLEETCALL_\w+/g);
  return named([...SETTINGS.map(({ variable }) => variable), ...read]);
}

async function toolsOf(build: Build): Promise<Item[]> {
  const { declareTools } = await build.loadFile("dist/gateway/tools/catalog.js");
  return declareTools({ mail: true }).map(({ name, inputSchema }) => itemOfSchema(name, inputSchema));
}

/** A value that the chart gives a default is not required of the user, whatever the schema says. */
function withDefaults(items: Item[], defaults: object | undefined): Item[] {
  return items.map((item) => ({
    ...item,
    required: item.required && defaults?.[item.name] === undefined,
    parts: withDefaults(item.parts ?? [], defaults?.[item.name]),
  }));
}

function chartOf({ folder }: Build): Item[] {
  const read = (file: string) => parse(readFileSync(join(folder, "deploy/helm/fleetcall", file), "utf8"));
  return withDefaults(itemOfSchema("values", read("values.schema.json")).parts, read("values.yaml"));
}

async function pythonOf({ folder }: Build): Promise<Item[]> {
  if (!existsSync(join(folder, "python"))) return [];
  const script = fileURLToPath(new URL("python.py", import.meta.url));
  return JSON.parse(await runProgram("python3", [script, join(folder, "python")]));
}

export const SURFACE: Record<string, (build: Build) => Item[] | Promise<Item[]>> = {
  exports: exportsOf,
  python: pythonOf,
  commands: commandsOf,
  settings: settingsOf,
  routes: routesOf,
  tools: toolsOf,
  chart: chartOf,
};
