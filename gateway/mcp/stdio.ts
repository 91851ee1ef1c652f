import { finished } from "node:stream/promises";
import type { Fleet } from "../../client/index.ts";
import { systemClock } from "../../core/clock.ts";
import { DEFAULT_LIMITS } from "../../core/limits.ts";
import { declareTools } from "../tools/catalog.ts";
import { LineTransport } from "./line-transport.ts";
import { maxMessageBytes } from "./messages.ts";
import { createMcpServer } from "./server.ts";
import { Subscriptions, updateNotice } from "./subscriptions.ts";

/** After its input closes, requests get this long to be answered. Hosts kill a server that takes 2 s. */
const LAST_ANSWERS_MS = 1000;

interface StdioOptions {
  /** Called for every request that needs the control plane. */
  fleet: () => Promise<Fleet>;
  readOnly?: boolean;
}

/** Serves one host on this process's stdin and stdout, until stdin closes. */
export async function serveStdio({ fleet, readOnly }: StdioOptions): Promise<void> {
  const transport = new LineTransport(process.stdin, process.stdout, maxMessageBytes(DEFAULT_LIMITS));
  const subscriptions = new Subscriptions(fleet, (uri) => void transport.send(updateNotice(uri)), systemClock);
  const tools = declareTools({ readOnly });
  const server = createMcpServer({ tools, fleet, subscriptions: () => subscriptions });
  await server.connect(transport);
  await finished(process.stdin, { writable: false }).catch(() => {});
  subscriptions.close();
  await transport.answered(AbortSignal.timeout(LAST_ANSWERS_MS));
  await server.close();
}
