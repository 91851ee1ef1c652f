// Puts the model and its runtime into a folder of the home. Nothing else downloads either.
import { spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, readdir, rename, rm, writeFile } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { proxiedFetch } from "../../client/endpoint/forward-proxy.ts";
import { unlessAborted } from "../../client/connection/signals.ts";
import { FleetError, messageOf } from "../../core/errors.ts";
import { Model } from "./model.ts";
import { checkModelFile, MODEL_FILES, MODEL_FOLDER, MODEL_NAME, type ModelFile, RUNTIME } from "./pins.ts";

export interface InstallationStatus {
  state: "ready" | "absent" | "broken";
  folder: string;
  model: string;
  runtime: string;
  /** Why it is broken. */
  problem?: string;
}

const SILENCE_MS = 60_000;
const NPM_ARGUMENTS = [
  "install --ignore-scripts --no-audit --no-fund --loglevel=error",
  // An outer `npm run` or `npx` hands its settings down, and these undo them.
  "--prefix=. --global=false --location=project --dry-run=false --package-lock-only=false --include=optional",
].flatMap((line) => line.split(" "));

const reasonOf = (error: unknown): string => messageOf((error as Error).cause ?? error);
const discard = (folder: string): Promise<void> => rm(folder, { recursive: true, force: true, maxRetries: 3 });

/** Runs the model once, which also checks its files. */
export async function statusOf(folder: string): Promise<InstallationStatus> {
  const facts = { folder, model: MODEL_NAME, runtime: `${RUNTIME.name}@${RUNTIME.version}` };
  if (!existsSync(folder)) return { state: "absent", ...facts };
  const model = new Model(folder);
  try {
    await model.embed(["Turn on the lamp."]);
    return { state: "ready", ...facts };
  } catch (error) {
    return { state: "broken", ...facts, problem: reasonOf(error) };
  } finally {
    model.close();
  }
}

async function download(file: ModelFile, signal: AbortSignal): Promise<Buffer> {
  const hub = (process.env.HF_ENDPOINT?.trim() || "https://huggingface.co").replace(/\/+$/, "");
  const silence = new AbortController();
  const timer = setTimeout(() => silence.abort(new Error(`no answer for ${SILENCE_MS / 1000} s`)), SILENCE_MS);
  try {
    const url = `${hub}/${MODEL_NAME}/resolve/main/${file.path}`;
    const response = await proxiedFetch(url, { signal: AbortSignal.any([signal, silence.signal]) });
    if (!response.ok || !response.body) throw new Error(`HTTP ${response.status}`);
    const chunks: Uint8Array[] = [];
    let size = 0;
    for await (const chunk of response.body as AsyncIterable<Uint8Array>) {
      timer.refresh();
      if ((size += chunk.length) > file.bytes) throw new Error("it is larger than expected");
      chunks.push(chunk);
    }
    return Buffer.concat(chunks);
  } catch (cause) {
    throw new Error(`${file.path} could not be downloaded (${reasonOf(cause)})`, { cause });
  } finally {
    clearTimeout(timer);
    silence.abort();
  }
}

async function fetchModel(folder: string, signal: AbortSignal): Promise<void> {
  for (const file of MODEL_FILES) {
    const content = await download(file, signal);
    checkModelFile(file, content);
    const path = join(folder, MODEL_FOLDER, file.path);
    await mkdir(dirname(path), { recursive: true });
    await writeFile(path, content, { flush: true });
  }
}

/** Settles only once npm has ended, so that nothing writes into a folder that is being deleted. */
async function fetchRuntime(folder: string, signal: AbortSignal): Promise<void> {
  const manifest = { private: true, dependencies: { [RUNTIME.name]: RUNTIME.version } };
  await writeFile(join(folder, "package.json"), JSON.stringify(manifest));
  // npm is a script on Windows.
  const shell = process.platform === "win32";
  const npm = spawn("npm", NPM_ARGUMENTS, {
    cwd: folder,
    shell,
    signal,
    killSignal: "SIGKILL",
    stdio: ["ignore", "ignore", "pipe"],
  });
  let said = "";
  npm.stderr.on("data", (chunk: Buffer) => (said = (said + chunk.toString()).slice(0, 1000)));
  npm.on(
    "error",
    (error: NodeJS.ErrnoException) => (said = error.code === "ENOENT" ? "it is not on the PATH" : error.message),
  );
  const code = await new Promise((resolve) => npm.on("close", resolve));
  if (code !== 0)
    throw new Error(`npm failed (${said.trim().split("\n").slice(0, 3).join("; ") || "it gave no reason"})`);
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "EPERM";
  }
}

/** A folder of this process beside the installation, in which one is built or deleted. */
const draftOf = (folder: string, use: "new" | "old"): string => `${folder}.${use}-${process.pid}`;

/** Deletes the drafts of processes that were killed outright. */
async function discardLeftovers(folder: string): Promise<void> {
  const draft = new RegExp(`^${basename(folder)}\\.(?:new|old)-(\\d+)$`);
  for (const name of await readdir(dirname(folder)).catch(() => [])) {
    const pid = Number(draft.exec(name)?.[1]);
    if (pid === process.pid || (pid > 0 && !isRunning(pid))) await discard(join(dirname(folder), name));
  }
}

/** Moves it aside first, so that no reader finds half of it. Says whether there was one. */
async function discardInstallation(folder: string): Promise<boolean> {
  if (!existsSync(folder)) return false;
  await rename(folder, draftOf(folder, "old"));
  await discard(draftOf(folder, "old"));
  return true;
}

export async function uninstall(folder: string): Promise<boolean> {
  await discardLeftovers(folder);
  return discardInstallation(folder);
}

/** The installation gets its name only once it has worked. One that works already is left alone. */
export async function install(
  folder: string,
  onProgress: (step: string) => void,
  signal: AbortSignal,
): Promise<InstallationStatus & { changed: boolean }> {
  await discardLeftovers(folder);
  const before = await statusOf(folder);
  if (before.state === "ready") return { ...before, changed: false };
  const draft = draftOf(folder, "new");
  try {
    await mkdir(draft, { recursive: true, mode: 0o700 });
    onProgress(`Downloading the model ${MODEL_NAME} (23 MB)…`);
    await fetchModel(draft, signal);
    onProgress(`Installing ${before.runtime} with npm (475 MB)…`);
    await fetchRuntime(draft, signal);
    const tried = await unlessAborted(signal, statusOf(draft));
    if (tried.state !== "ready") throw new Error(`the model does not run here (${tried.problem})`);
    await discardInstallation(folder);
    await rename(draft, folder);
    return { ...tried, folder, changed: true };
  } catch (cause) {
    throw new FleetError("internal", `Nothing was installed: ${messageOf(cause)}.`, {}, { cause });
  } finally {
    await discard(draft);
  }
}
