// Installing from a git URL, which builds on the user's machine. release.test.ts has the clone and the tarballs.
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { jest, test } from "@jest/globals";
import { expectDemo, useMachines } from "./machine.ts";

jest.setTimeout(600_000);
const { newMachine, newClone } = useMachines();
const gitUrl = `git+${pathToFileURL((await newClone()).folder).href}`;

// Into a project, npm takes the same steps, without the trouble that scripts/global-git-install.js mends.
test("the git URL, globally", async () => {
  const { run, prefix } = newMachine();
  await run("npm", ["install", "--global", gitUrl]);
  expectDemo(await run(join(prefix, "bin/fleetcall"), ["demo", "--once"]));
});
