// `npm run test:frameworks`: installs the frameworks beside their examples, type-checks those, and runs them.
import { run, runNode } from "./project.js";
import { setUp } from "./setup.js";

const EXAMPLES = "examples/frameworks";

await setUp();
run("npm", ["ci", "--engine-strict", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund"], {
  cwd: EXAMPLES,
  shell: process.platform === "win32",
});
runNode(["node_modules/typescript/bin/tsc", "--project", EXAMPLES]);
runNode(["scripts/test.js", "--suite=frameworks", ...process.argv.slice(2)], { stdio: "inherit" });
