// Says why a server that was reached did not become a connection.
import { AuthorizationError, UserAuthenticationExpiredError } from "@nats-io/transport-node";
import { messageOf } from "../../core/errors.ts";
import type { Settings } from "../settings.ts";
import type { FailedDial } from "./transport.ts";

/** The codes of a network that failed, rather than of TLS. */
const NETWORK_CODE = /^(E(?!RR_|PROTO)[A-Z]+)?$/;

function tlsProblem({ stage, error }: FailedDial, { natsTlsFirst, natsCert }: Settings): string | undefined {
  const { code = "", reason } = error as { code?: string; reason?: string };
  if (code === "ERR_SSL_WRONG_VERSION_NUMBER" && natsTlsFirst)
    return "does not begin with TLS. Unset FLEETCALL_NATS_TLS_FIRST, or set handshake_first in NATS.";
  if (/^ERR_SSL_.*ALERT.*(CERTIFICATE|UNKNOWN_CA)/.test(code)) {
    const cause =
      natsCert === undefined ? "asks for a client certificate. Set" : "refused the client certificate. Check";
    return `${cause} FLEETCALL_NATS_CERT and FLEETCALL_NATS_KEY.`;
  }
  if (stage !== "tls" || NETWORK_CODE.test(code)) return undefined;
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID")
    return `has the wrong certificate: ${messageOf(error)}. Check FLEETCALL_NATS_URL, or renew the certificate.`;
  if (code.startsWith("ERR_") || code === "EPROTO") return `failed the TLS handshake (${reason ?? code}).`;
  return `has a certificate that is not trusted (${messageOf(error)}). Check it, and FLEETCALL_NATS_CA.`;
}

/** Nothing if the server was not reached. `credentials` says which were shown, if any. */
export function refusalOf(dial: FailedDial, settings: Settings, credentials: string | undefined): string | undefined {
  const { address, stage, error } = dial;
  const said = (problem: string | undefined): string | undefined => problem && `NATS at ${address} ${problem}`;
  if (error instanceof AuthorizationError || error instanceof UserAuthenticationExpiredError) {
    const ways = "FLEETCALL_NATS_USER and FLEETCALL_NATS_PASSWORD, FLEETCALL_NATS_CREDS or FLEETCALL_NATS_NKEY";
    return said(credentials ? `refused ${credentials} (${error.message}).` : `asks for credentials. Set ${ways}.`);
  }
  if (stage === "greeting" && !settings.natsTlsFirst)
    return said("took the connection but did not greet. If it has handshake_first, set FLEETCALL_NATS_TLS_FIRST=true.");
  // The client gives this no code.
  if (messageOf(error).includes("does not support 'tls'"))
    return said(
      "offers no TLS. Turn it on there, or use a nats:// URL with no FLEETCALL_NATS_CA or client certificate.",
    );
  const problem = tlsProblem(dial, settings);
  if (problem || stage !== "login") return said(problem);
  // With TLS 1.3, the reason why a client certificate was refused is often lost when the server hangs up.
  const suspects = "its log, the credentials, and the client certificate in FLEETCALL_NATS_CERT";
  return said(`did not finish the login (${messageOf(error)}). Check ${suspects}.`);
}
