// The embedding model. It runs in a child process, so that it cannot hold up, crash or write into the one that uses it.
import { type ChildProcess, fork } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { homeFolder } from "../../client/endpoint/home.ts";
import { systemClock, within } from "../../core/clock.ts";
import { type Embedder, ModelUnavailable } from "./nearness.ts";

/** The child answers each list of texts with one of these, in order. */
export type Reply = { vectors: Float32Array[] } | { error: string };

/** The built file lies exactly as deep as the command's bundle. */
const PROGRAM = fileURLToPath(
  new URL(`../../${import.meta.url.endsWith(".ts") ? "dist/" : ""}gateway/meaning/model-main.js`, import.meta.url),
);
const COMMAND = '"fleetcall embeddings install"';
const ANSWER_MS = 20_000;
const RETRY_MS = 60_000;
/** The child takes about 170 MB, and under a second to start again. */
const IDLE_MS = 600_000;

export const installationFolder = (): string => join(homeFolder(), "embeddings");

/** One life of the child. Only a request that is under way keeps this process alive. */
class ModelProcess {
  /** Whether the model has loaded and answered. */
  hasAnswered = false;
  hasEnded = false;
  private readonly child: ChildProcess;
  private readonly waiting: ((reply: Reply) => void)[] = [];
  private readonly idle = setTimeout(() => this.end("it was idle"), IDLE_MS).unref();
  private readonly onExit = (): void => this.end("its parent ended");

  constructor(folder: string) {
    this.child = fork(PROGRAM, [folder], {
      execArgv: [],
      env: { ...process.env, FLEETCALL_TOKEN: undefined, ORT_DISABLE_TELEMETRY: "1" },
      stdio: ["ignore", "ignore", "ignore", "ipc"],
      serialization: "advanced",
    });
    this.child
      .on("message", (reply: Reply) => this.waiting.shift()?.(reply))
      .on("error", (error) => this.end(error.message))
      .on("exit", (code, signal) => this.end(`its process ended with ${signal ?? `exit code ${code}`}`))
      .unref();
    this.child.channel?.unref();
    process.once("exit", this.onExit);
  }

  async ask(texts: readonly string[]): Promise<Reply> {
    this.idle.refresh();
    const answer = new Promise<Reply>((resolve) => {
      this.waiting.push(resolve);
      // A child that could not be started has no channel, and reports that as an error event.
      if (this.child.connected) this.child.send(texts);
    });
    const reply = (await within(systemClock, ANSWER_MS, answer)) ?? { error: `no answer in ${ANSWER_MS / 1000} s` };
    if ("error" in reply) this.end(reply.error);
    else this.hasAnswered = true;
    return reply;
  }

  end(why: string): void {
    this.hasEnded = true;
    clearTimeout(this.idle);
    process.off("exit", this.onExit);
    this.child.kill("SIGKILL");
    for (const resolve of this.waiting.splice(0)) resolve({ error: why });
  }
}

/** Starts at its first use. One that is installed or mended later is found without a restart. */
export class Model implements Embedder {
  private running: ModelProcess | undefined;
  private failure: { error: ModelUnavailable; retryAtMs: number } | undefined;

  constructor(private readonly folder = installationFolder()) {}

  async embed(texts: readonly string[]): Promise<Float32Array[]> {
    if (!this.running || this.running.hasEnded) this.running = this.start();
    const { running } = this;
    const reply = await running.ask(texts);
    if ("vectors" in reply) return reply.vectors;
    const cause = reply.error;
    const error = new ModelUnavailable(`The embedding model does not work (${cause}). Mend it with ${COMMAND}.`, {
      cause,
    });
    this.failure = { error, retryAtMs: systemClock.monotonic() + RETRY_MS };
    throw running.hasAnswered ? new Error(`The embedding model failed (${cause}).`, { cause }) : error;
  }

  close(): void {
    this.running?.end("it was closed");
  }

  private start(): ModelProcess {
    if (!existsSync(this.folder))
      throw new ModelUnavailable(`The embedding model is not installed. Add it with ${COMMAND}.`);
    if (this.failure && systemClock.monotonic() < this.failure.retryAtMs) throw this.failure.error;
    return new ModelProcess(this.folder);
  }
}
