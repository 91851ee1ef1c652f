// Stands in for systemctl and loginctl. It notes each call in $HOME/calls, and starts nothing.
import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";

const [program, ...args] = process.argv.slice(2);
const log = join(process.env.HOME, "calls");
appendFileSync(log, `${program} ${args.join(" ")}\n`);
if (process.env.STAND_IN_FAILS === program) {
  console.error(`${program} is out of order`);
  process.exit(1);
}

const calls = readFileSync(log, "utf8").split("\n");
const latest = (...verbs) => calls.flatMap((call) => call.split(" ")).findLast((word) => verbs.includes(word));
if (args.includes("show")) {
  const runs = latest("restart", "disable") === "restart";
  console.log(runs ? "ActiveState=active\nSubState=running" : "ActiveState=inactive\nSubState=dead");
  console.log(`UnitFileState=${latest("enable", "disable")}d`);
}
