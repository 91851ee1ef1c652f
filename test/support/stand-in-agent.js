#!/usr/bin/env node
// Stands in for `claude -p` and `codex exec`, by the name that it is run under, and for a plain command otherwise.
// It answers with every prompt of its session so far. A prompt "hold NAME" waits until the file NAME exists.
import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { appendFileSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const [, program, ...args] = process.argv;
const kind = basename(program);
// A worker asks its program for help when it starts, and tries other commands of Codex, which this one lacks.
if (args.includes("--help")) {
  console.log(process.env.STAND_IN_HELP ?? "--restricted --ignore-user-config --ignore-rules");
  process.exit(0);
}
if (kind === "codex" && args[0] !== "exec") process.exit(1);
const prompt = readFileSync(0, "utf8");
const after = (flag) => (args.includes(flag) ? args[args.indexOf(flag) + 1] : undefined);
const session =
  after("--resume") ??
  after("resume") ??
  (["claude", "codex"].includes(kind) ? undefined : process.env.FLEETCALL_CONVERSATION_ID) ??
  randomUUID();
const say = (lines) => console.log(kind in lines ? JSON.stringify(lines[kind]) : lines.plain);
const speak = (text) =>
  say({
    claude: { type: "assistant", message: { content: [{ type: "text", text }] }, session_id: session },
    codex: { type: "item.completed", item: { type: "agent_message", text } },
    plain: text,
  });

appendFileSync("started.jsonl", `${JSON.stringify({ prompt, args, pid: process.pid })}\n`);
const starts = readFileSync("started.jsonl", "utf8").split(JSON.stringify(prompt)).length - 1;
if (starts <= Number(/^fail to mount (\d+) times$/.exec(prompt)?.[1])) {
  console.error("bwrap: Can't find source path /project/.vscode: No such file or directory");
  process.exit(1);
}
appendFileSync(`session-${session}`, `${prompt};`);
if (kind === "claude") say({ claude: { type: "system", subtype: "init", session_id: session } });
if (kind === "codex") say({ codex: { type: "thread.started", thread_id: session } });

if (prompt === "fail") {
  console.error("out of credit");
  say({
    claude: { type: "result", subtype: "error_during_execution", is_error: true },
    codex: { type: "turn.failed", error: { message: "no" } },
    plain: "",
  });
  process.exit(1);
}
if (prompt === "lose the session") {
  speak("working");
  console.error(kind === "claude" ? "No conversation found with session ID" : "no rollout found for thread id");
  process.exit(1);
}
if (prompt.startsWith("hold ")) {
  const stubborn = spawn("/bin/sh", ["-c", "trap '' TERM; sleep 100"], { stdio: "ignore" });
  writeFileSync(`${prompt.slice(5)}.pid`, String(stubborn.pid));
  speak("holding");
  for (let looks = 0; looks < 3000 && !existsSync(prompt.slice(5)); looks++) await sleep(20);
  stubborn.kill("SIGKILL");
}
const result = readFileSync(`session-${session}`, "utf8");
speak(result);
if (kind === "claude")
  say({ claude: { type: "result", subtype: "success", is_error: false, result, session_id: session } });
if (kind === "codex") say({ codex: { type: "turn.completed" } });
