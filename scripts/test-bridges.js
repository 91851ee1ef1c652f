// `npm run test:bridges`: installs the other systems' programs, and runs the bridges against them.
import { run, runNode } from "./project.js";
import { setUp } from "./setup.js";

await setUp();
run(
  "npm",
  ["ci", "--include=dev", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund", "--loglevel=error"],
  {
    cwd: "test/bridges/programs",
    shell: process.platform === "win32",
  },
);
runNode(["scripts/test.js", "--suite=bridges", ...process.argv.slice(2)], { stdio: "inherit" });
