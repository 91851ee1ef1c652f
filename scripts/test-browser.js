// `npm run test:browser`: runs test/browser in Chromium, which root installs with apt if it is missing.
import { existsSync } from "node:fs";
import { run, runNode } from "./project.js";

const chromium = process.env.CHROMIUM || "/usr/bin/chromium";

if (!existsSync(chromium) && !process.env.CHROMIUM && process.getuid?.() === 0) {
  const env = { ...process.env, DEBIAN_FRONTEND: "noninteractive" };
  run("apt-get", ["update", "-qq"], { env });
  run("apt-get", ["install", "-qq", "--yes", "--no-install-recommends", "chromium", "fonts-dejavu-core"], { env });
}
if (!existsSync(chromium)) {
  console.error(`There is no ${chromium}. Install Chromium, or set CHROMIUM to its path.`);
  process.exit(1);
}
runNode(["scripts/test.js", "--suite=browser", "--runInBand", ...process.argv.slice(2)], {
  stdio: "inherit",
  env: { ...process.env, CHROMIUM: chromium },
});
