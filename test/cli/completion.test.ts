import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "@jest/globals";
import { rpc } from "fleetcall/edge";
import { contextFolder } from "../../client/endpoint/contexts.ts";
import { writeHome } from "../../client/endpoint/home.ts";
import { CLI_PATH, inTerminal } from "../support/cli.ts";
import { useFleet } from "../support/fleet.ts";
import { useAbsentFleet, useOperators } from "../support/operator.ts";
import { until } from "../support/until.ts";

const fleet = useFleet();
const silent = useAbsentFleet("silent");
const newOperator = useOperators();

const SHELLS = {
  bash: [["bash", "--norc", "-i"], 'eval "$(fleetcall completion bash)"'],
  zsh: [["zsh", "-f", "-i"], 'autoload compinit; compinit -u -D; eval "$(fleetcall completion zsh)"'],
  fish: [["fish", "--no-config", "-i"], "fleetcall completion fish | source"],
} as const;

/** Only completion runs for real. Any other command is noted in `ran`. */
const LAUNCHER = `#!/bin/sh
case $1 in completion | __complete) exec "${process.execPath}" "${CLI_PATH}" "$@" ;; esac
echo "$*" >> "$HOME/ran"
`;

async function withLamp() {
  const odd = ["x$(touch made)", "x`touch made`", "x; touch made", "x\ntouch made", "--all"];
  const properties = {
    mode: { enum: ["eco", "a:b", ...odd] },
    on: { type: "boolean" },
    ...Object.fromEntries(odd.map((key) => [key, {}])),
  };
  await fleet.device({
    id: "lamp-1",
    functions: { set_light: rpc({ params: { type: "object", properties }, handler() {} }) },
  });
  const operator = newOperator();
  // A busy machine must not make the fleet look absent.
  operator.env.FLEETCALL_COMPLETION_WAIT = "30s";
  writeHome(operator.home, { url: fleet.cluster.url, token: fleet.cluster.token });
  writeHome(contextFolder("away", operator.home), { url: silent.url, token: "secret" });
  return operator;
}

test.each(Object.entries(SHELLS))("Tab completes in %s", async (_, [command, setUp]) => {
  const { folder, env, write } = await withLamp();
  mkdirSync(join(folder, "bin"));
  write("bin/fleetcall", LAUNCHER, 0o755);
  write("porch.yaml", "");
  const ran = write("ran", "");
  const [program, ...args] = inTerminal([...command], 80);
  const shell = spawn(program, args, {
    cwd: folder,
    env: { ...env, PATH: `${folder}/bin:${process.env.PATH}`, TERM: "xterm", SHELL: "/bin/sh" },
  });
  const ended = once(shell, "close");
  let screen = "";
  shell.stdout.setEncoding("utf8").on("data", (text) => (screen += text));
  const lines = () => readFileSync(ran, "utf8").split("\n").slice(0, -1);
  const enter = async (keys: string) => {
    const count = lines().length;
    shell.stdin.write(`${keys}\n`);
    return until(`the shell has run ${JSON.stringify(keys)}`, () => lines()[count]);
  };
  try {
    await enter(`${setUp}; fleetcall ready`);
    expect(await enter("fleetcall contex\tus\taw\t")).toBe("context use away");
    expect(await enter("fleetcall invoke la\t\tmo\te\to\tt\t--idem\t")).toBe(
      "invoke lamp-1 set_light mode=eco on=true --idempotency-key",
    );
    expect(await enter("fleetcall --context=def\tinvoke 'lamp-1' set_light mode=a:\tx\t")).toBe(
      "--context=default invoke lamp-1 set_light mode=a:b x",
    );
    expect(await enter("fleetcall run por\t")).toBe("run porch.yaml");
    expect(screen).not.toContain("touch");
    expect(existsSync(join(folder, "made"))).toBe(false);
  } finally {
    shell.stdin.end("\x15exit\n");
    await ended;
  }
});

test("live values come from the fleet that the line names, and none from one that is away", async () => {
  const { run, home } = await withLamp();
  const offered = async (line: string) => {
    const env = /away|--url/.test(line) ? { FLEETCALL_COMPLETION_WAIT: "" } : {};
    const { code, stdout, stderr } = await run(["__complete", `fleetcall ${line}`], { env });
    expect([code, stderr]).toEqual([0, ""]);
    return stdout.split("\n").slice(1, -1);
  };
  const { correlation_id } = await fleet.clients[0].invokeMany("function(set_light)");
  await fleet.clients[0].guards.addRule("no-horn", "function(horn)", { effect: "deny" });
  const expected = {
    "await ": [correlation_id],
    "release ": ["no-horn"],
    "device show --json ": ["lamp-1"],
    "invoke lamp-1 set_light ": ["mode=", "on="],
    "invoke-many 'function(set_light)' --param on=true --param ": ["mode="],
    "completion z": ["zsh"],
    "device show --context away ": [],
    "device show --context lba ": [],
    [`device show --url ${silent.url} `]: [],
  };
  for (const [line, words] of Object.entries(expected)) expect([line, await offered(line)]).toEqual([line, words]);
  expect(existsSync(join(home, "local.json"))).toBe(false);
});
