// `npm run python:generate` writes what the Python package takes from the rest of the project: its messages, from the
// protos, and the catalogue of tools. They are committed, so that pip needs no Node. `--check` only compares.
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, relative, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { filesIn, run } from "./project.js";
import { setUp } from "./setup.js";

await setUp();
const { tsImport } = await import("tsx/esm/api");
const { packageEnvironment } = await tsImport("../test/support/python.ts", import.meta.url);
const { declareTools, INSTRUCTIONS } = await import(pathToFileURL(resolve("dist/gateway/tools/catalog.js")).href);

const bin = await packageEnvironment();
const scratch = mkdtempSync(join(tmpdir(), "fleetcall-python-"));
process.on("exit", () => rmSync(scratch, { recursive: true }));

const outputs = [`--python_out=${scratch}`, `--pyi_out=${scratch}`];
run(join(bin, "python"), ["-m", "grpc_tools.protoc", "-Iproto", ...outputs, ...filesIn("proto/fleetcall/v1")]);
writeFileSync(join(scratch, "fleetcall/v1/__init__.py"), '"""The messages of the API, generated from its protos."""\n');

const tools = declareTools().map(({ name, description, inputSchema }) => ({ name, description, inputSchema }));
const catalog = JSON.stringify({ instructions: INSTRUCTIONS, tools }, undefined, 2);
mkdirSync(join(scratch, "fleetcall/tools"));
writeFileSync(join(scratch, "fleetcall/tools/catalog.json"), `${catalog}\n`);

const isStale = (made) => {
  const kept = join("python", relative(scratch, made));
  return !existsSync(kept) || !readFileSync(kept).equals(readFileSync(made));
};
if (!process.argv.includes("--check")) cpSync(scratch, "python", { recursive: true });
else if (filesIn(scratch).some(isStale)) {
  console.error('The generated files of python/ are out of date. Run "npm run python:generate".');
  process.exit(1);
}
