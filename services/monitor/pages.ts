import { once } from "node:events";
import { createServer } from "node:http";
import { collectDefaultMetrics, Gauge, register } from "prom-client";
import { FleetError, messageOf } from "../../core/errors.ts";
import { bindingFor } from "../server/addresses.ts";
import type { HttpRequest, HttpResponse } from "../server/listener.ts";
import type { Settings } from "../settings.ts";

/** Why a process should get no traffic. Nothing if it is ready. */
export type Readiness = () => string | undefined | Promise<string | undefined>;

type Page = (request: HttpRequest, response: HttpResponse) => void;

function send(request: HttpRequest, response: HttpResponse, status: number, type: string, body: string): void {
  request.resume();
  response.statusCode = status;
  response.setHeader("content-type", type);
  response.end(body);
}

/** `/healthz` and `/readyz`. The first says only that the process runs, so that an outage of NATS restarts nothing. */
export function probePages(readiness: Readiness): [string, Page][] {
  const page =
    (check: Readiness): Page =>
    (request, response) =>
      void Promise.resolve(check()).then((problem) =>
        send(request, response, problem ? 503 : 200, "application/json", JSON.stringify({ status: problem ?? "ok" })),
      );
  return [
    ["/healthz", page(() => undefined)],
    ["/readyz", page(readiness)],
  ];
}

/** Serves the probes and `/metrics` with no token or TLS, if `monitorPort` is set. Returns a function that stops that. */
export async function openMonitorPort(
  role: string,
  { host, monitorPort }: Settings,
  readiness: Readiness,
): Promise<() => void> {
  if (monitorPort === undefined) return () => {};
  collectDefaultMetrics({ eventLoopMonitoringPrecision: 100 });
  const ready: Gauge = new Gauge({
    name: "fleetcall_ready",
    help: "1 while this process passes /readyz.",
    labelNames: ["role"],
    collect: async () => ready.set({ role }, Number(!(await readiness()))),
  });
  const metrics: Page = (request, response) =>
    void register.metrics().then((text) => send(request, response, 200, register.contentType, text));
  const pages = new Map([...probePages(readiness), ["/metrics", metrics]]);
  const server = createServer({ headersTimeout: 5000, requestTimeout: 5000 }, (request, response) => {
    const page = pages.get(request.url?.split("?", 1)[0] ?? "");
    if (page) page(request, response);
    else send(request, response, 404, "text/plain", `Here are ${[...pages.keys()].join(", ")}.\n`);
  });
  await once(server.listen(monitorPort, bindingFor(host)), "listening").catch((cause: unknown) => {
    throw new FleetError("conflict", `Cannot use --monitor-port ${monitorPort}: ${messageOf(cause)}.`);
  });
  return () => server.close().closeAllConnections();
}
