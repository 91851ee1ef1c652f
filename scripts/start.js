// `npm start`: `fleetcall demo`, in this very process so that signals reach it.
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { readJson } from "./project.js";
import { setUp } from "./setup.js";

await setUp();
const command = resolve(readJson("package.json").bin.fleetcall);
process.argv.splice(1, 1, command, "demo");
await import(pathToFileURL(command).href);
