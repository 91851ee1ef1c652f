// The product under test: this checkout's dist/, or that of the built checkout in FLEETCALL_CHECKOUT.
import { resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

const checkout = process.env.FLEETCALL_CHECKOUT || fileURLToPath(new URL("../..", import.meta.url));
const urlOf = (path: string) => pathToFileURL(resolve(checkout, "dist", path)).href;

export const MAIN = resolve(checkout, "dist/cli/main.js");
export const EDGE_FOLDER = urlOf("edge-agent");
export const { connect }: typeof import("fleetcall") = await import(urlOf("client/index.js"));
export const { startDevice }: typeof import("fleetcall/edge") = await import(`${EDGE_FOLDER}/index.js`);
