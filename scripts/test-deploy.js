// `npm run test:deploy`: builds Helm, grpcurl and the checker with Go, and runs test/deploy.
import { resolve } from "node:path";
import { run, runNode } from "./project.js";

console.error("Building the Go tools, which takes minutes the first time…");
run("go", ["build", "-o", `${resolve(".cache/deploy-tools")}/`, "tool", "./check"], { cwd: "test/deploy/tools" });
runNode(["scripts/test.js", "--suite=deploy", "--runInBand", ...process.argv.slice(2)], { stdio: "inherit" });
