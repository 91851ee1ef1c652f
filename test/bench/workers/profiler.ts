// With `--profile`, every process of a part loads this first, and leaves a CPU profile as it exits.
import { mkdirSync, writeFileSync } from "node:fs";
import { Session } from "node:inspector";
import { basename, join } from "node:path";

const session = new Session();
session.connect();
session.post("Profiler.enable");
session.post("Profiler.start");
process.on("exit", () =>
  session.post("Profiler.stop", (_error, { profile }) => {
    const name = process.argv[2] === "serve" ? process.argv[3] : basename(process.argv[1], ".js");
    mkdirSync(process.env.BENCH_PROFILES!, { recursive: true });
    writeFileSync(join(process.env.BENCH_PROFILES!, `${name}-${process.pid}.cpuprofile`), JSON.stringify(profile));
  }),
);
