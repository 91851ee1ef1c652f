// What Node.js programs import. Loaded as hundreds of small files, it would take much more memory.
import { bundleLean } from "./bundle-lean.js";

/** They are built together, so that they share one copy of each class and of all state. */
const ENTRY_POINTS = {
  client: "client/index.ts",
  edge: "edge-agent/index.ts",
  testing: "edge-agent/testing/index.ts",
  tools: "gateway/tools/index.ts",
};

export const bundleLibrary = () =>
  bundleLean({ entryPoints: ENTRY_POINTS, outdir: "dist/lib", notices: "dist/lib/LICENSES.txt" });
