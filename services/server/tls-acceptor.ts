import type { EventEmitter } from "node:events";
import type { Socket } from "node:net";
import { createServer, type TLSSocket } from "node:tls";
import type { Logger } from "pino";
import { Allowance } from "../../core/allowance.ts";
import { systemClock } from "../../core/clock.ts";
import { dateProblem } from "../../core/trust.ts";
import type { Settings } from "../settings.ts";
import { ownCertificate } from "./certificates.ts";

/** Servers that do not listen themselves. */
export interface Servers {
  readonly http1: EventEmitter;
  readonly http2?: EventEmitter;
}

const WARNING_PERIOD_MS = 60_000;
const CLIENT_PROBLEMS: Partial<Record<string, string>> = {
  CERT_HAS_EXPIRED: "it or its authority has expired",
  CERT_NOT_YET_VALID: "it or its authority is not valid yet",
};

/**
 * Gives a function that takes a connection through TLS, with the certificate files as they are then, and hands it to its
 * server. Gives nothing if no TLS is set up.
 */
export function tlsAcceptor(
  settings: Settings,
  { http1, http2 }: Servers,
  log: Pick<Logger, "warn">,
): ((socket: Socket) => void) | undefined {
  let serving = ownCertificate(settings);
  if (!serving) return undefined;
  const ALPNProtocols = http2 ? ["h2", "http/1.1"] : ["http/1.1"];
  const server = createServer({ ...serving, ALPNProtocols, requestCert: serving.ca !== undefined }, (socket) =>
    (socket.on("error", () => {}).alpnProtocol === "h2" ? http2! : http1).emit("connection", socket),
  );
  const refusals = new Allowance(10, WARNING_PERIOD_MS, systemClock);
  server.on("tlsClientError", (_error, { authorizationError }: TLSSocket) => {
    const code = String(authorizationError ?? "");
    if (code !== "" && refusals.take())
      log.warn({ reason: CLIENT_PROBLEMS[code] ?? code }, "refused a client certificate");
  });
  const dateWarnings = new Allowance(1, WARNING_PERIOD_MS, systemClock);
  const checkDates = (): void => {
    const problem = dateProblem(serving!.parsed.validFrom, serving!.parsed.validTo, Date.now());
    if (problem && dateWarnings.take()) log.warn(`the certificate in --tls-cert ${problem}`);
  };
  checkDates();
  return (socket) => {
    const present = ownCertificate(settings)!;
    if (present !== serving) server.setSecureContext((serving = present));
    checkDates();
    server.emit("connection", socket);
  };
}
