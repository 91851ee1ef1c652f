// `npm run test:deploy`: installs Kubernetes, Helm and the other tools, and runs test/deploy with them.
import { delimiter } from "node:path";
import { downloadDefinitions, installDeployTools } from "./deploy-tools.js";
import { runNode } from "./project.js";

const env = {
  ...process.env,
  PATH: [...installDeployTools(), process.env.PATH].join(delimiter),
  CUSTOM_RESOURCES: downloadDefinitions().join(delimiter),
};
runNode(["scripts/test.js", "--suite=deploy", "--runInBand", ...process.argv.slice(2)], { stdio: "inherit", env });
