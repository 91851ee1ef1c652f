// How other commands reach a supervisor: one line each way on a loopback port, opened by a secret.
// The supervisor stops itself when asked, so no command ever signals a process id that it read from a file.
import { createHash, randomBytes, timingSafeEqual } from "node:crypto";
import { once } from "node:events";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";
import { FleetError } from "../../core/errors.ts";
import type { NatsServer } from "./nats-server.ts";
import { LOOPBACK } from "./ports.ts";
import type { Role } from "./roles.ts";

export interface LocalStatus {
  /** The dispatcher's address: the one that clients and devices use. */
  url: string;
  /** MCP is served at `/mcp` below it. */
  gateway_url: string;
  /** With `--lan`: where others reach the two, and the SHA-256 of the certificate if there is one. */
  lan?: { url: string; gateway_url: string; fingerprint: string | null };
  /** The processes that are ready. */
  processes: { role: Role; pid: number }[];
  /** The roles whose process died and is being started again, if any. */
  restarting?: Role[];
  /** Missing if an earlier release started the system. */
  nats_server?: NatsServer;
  supervisor_pid: number;
  /** Of the release that was started. Left out by 0.1.0. */
  version?: string;
  /** The folder with the log files. */
  logs: string;
}

export type Phase = { name: "starting" } | { name: "running"; status: LocalStatus } | { name: "stopping" };
export type Request = "status" | "stop";

export interface ControlAddress {
  pid: number;
  port: number;
  secret: string;
}

const TIMEOUT_MS = 15_000;
const MAX_LINE = 16_384;

/** The first line from a socket, or nothing if it closes first or the line is too long. */
function readLine(socket: Socket): Promise<string | undefined> {
  return new Promise((resolve) => {
    let text = "";
    socket.setEncoding("utf8").on("data", (chunk: string) => {
      text += chunk;
      if (text.length > MAX_LINE) socket.destroy();
      else if (text.includes("\n")) resolve(text.slice(0, text.indexOf("\n")));
    });
    socket.on("error", () => resolve(undefined)).on("close", () => resolve(undefined));
  });
}

const digest = (text: string): Buffer => createHash("sha256").update(text).digest();

export async function openControl(
  answer: (request: Request) => Phase,
): Promise<{ address: ControlAddress; close(): void }> {
  const secret = randomBytes(24).toString("hex");
  const server = createServer((socket) => {
    socket.unref().setTimeout(TIMEOUT_MS, () => socket.destroy());
    void readLine(socket).then((line = "") => {
      const [given = "", request] = line.split(" ");
      const allowed = timingSafeEqual(digest(given), digest(secret)) && (request === "status" || request === "stop");
      if (allowed) socket.end(`${JSON.stringify({ pid: process.pid, phase: answer(request) })}\n`);
      else socket.destroy();
    });
  });
  await once(server.listen(0, LOOPBACK), "listening");
  const { port } = server.address() as AddressInfo;
  return { address: { pid: process.pid, port, secret }, close: () => void server.close() };
}

/** Whether this user has a process with that id. It sends no signal. */
export function processExists(pid: number): boolean {
  try {
    return pid > 0 && process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** Asks a supervisor. Gives nothing if it is gone, whoever has its process id or its port by now. */
export async function askControl({ pid, port, secret }: ControlAddress, request: Request): Promise<Phase | undefined> {
  if (!processExists(pid)) return undefined;
  const socket = connect(port, LOOPBACK);
  const silence = AbortSignal.timeout(TIMEOUT_MS);
  silence.addEventListener("abort", () => socket.destroy());
  socket.write(`${secret} ${request}\n`);
  const line = await readLine(socket);
  socket.destroy();
  if (line === undefined && silence.aborted) {
    throw new FleetError(
      "timeout",
      `The local supervisor (process ${pid}) does not answer. If it is suspended, resume it; otherwise end it.`,
    );
  }
  try {
    const answer = JSON.parse(line ?? "") as { pid: number; phase: Phase };
    return answer.pid === pid ? answer.phase : undefined;
  } catch {
    return undefined;
  }
}
