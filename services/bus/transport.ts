// The client's own transport checks the certificate of an IP address against "localhost", and keeps quiet about why a
// reconnection failed. This one corrects both.
import { X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { checkServerIdentity, type PeerCertificate, type TLSSocket } from "node:tls";
import {
  type NatsConnection,
  NatsConnectionImpl,
  type NodeConnectionOptions,
  setTransportFactory,
} from "@nats-io/transport-node";
import { nodeResolveHost, NodeTransport } from "@nats-io/transport-node/lib/node_transport.js";

/** One try at one server that failed. */
export interface FailedDial {
  readonly address: string;
  /** How far it came. */
  readonly stage: "connect" | "greeting" | "tls" | "login";
  readonly error: unknown;
}

export interface DialOptions extends NodeConnectionOptions {
  /** The names and addresses in the settings. Any other server was learnt from the cluster. */
  readonly configuredHosts: readonly string[];
  onFailedDial(dial: FailedDial): void;
}

interface Server {
  hostname: string;
  port: number;
  /** The name that `hostname` was resolved from. For a server learnt from the cluster, that of another server. */
  tlsName: string;
  gossiped?: boolean;
}

/** As in other NATS clients, a server learnt from the cluster may also show a name that is in the settings. */
function identitiesOf({ hostname, tlsName, gossiped }: Server, configuredHosts: readonly string[]): string[] {
  const dialled = gossiped ? hostname : tlsName || hostname;
  if (configuredHosts.includes(dialled)) return [dialled];
  return [dialled, ...configuredHosts.filter((host) => !isIP(host))];
}

function checkIdentity(identities: string[], certificate: PeerCertificate): Error | undefined {
  // Some versions of Node take an IPv6 address for a name.
  const isFor = (host: string): boolean =>
    isIP(host) ? !!new X509Certificate(certificate.raw).checkIP(host) : !checkServerIdentity(host, certificate);
  if (identities.some(isFor)) return undefined;
  const message = `it is for ${certificate.subjectaltname ?? "no name or address"}, not for ${identities.join(" or ")}`;
  return Object.assign(new Error(message), { code: "ERR_TLS_CERT_ALTNAME_INVALID" });
}

class CheckedTransport extends NodeTransport {
  declare options: DialOptions;
  private server!: Server;
  private stage: FailedDial["stage"] = "connect";
  private hasFailed = false;

  override connect(server: Server, options: DialOptions): Promise<void> {
    this.server = server;
    return super.connect(server, options);
  }

  override peekInfo(): ReturnType<NodeTransport["peekInfo"]> {
    this.stage = "greeting";
    return super.peekInfo().then((info) => ((this.stage = "login"), info));
  }

  override tlsFirst(server: Server): Promise<TLSSocket> {
    return this.secured(async () => {
      this.stage = "connect";
      this.socket = await this.dial(server);
      this.stage = "tls";
      return super.startTLS();
    });
  }

  override startTLS(): Promise<TLSSocket> {
    return this.secured(() => super.startTLS());
  }

  /** The client closes with an error after each try that fails, and only the first error says why. */
  override close(error?: Error): Promise<void> {
    if (error && this.server && !this.hasFailed) {
      const { hostname, port } = this.server;
      const address = `${isIP(hostname) === 6 ? `[${hostname}]` : hostname}:${port}`;
      this.hasFailed = true;
      this.options.onFailedDial({ address, stage: this.stage, error: this.closeError ?? error });
    }
    // The client would leave the socket of a server that never spoke.
    if (!this.connected) this.socket?.destroy();
    return super.close(error);
  }

  private async secured(handshake: () => Promise<TLSSocket>): Promise<TLSSocket> {
    const identities = identitiesOf(this.server, this.options.configuredHosts);
    const tls = {
      ...this.options.tls,
      servername: identities.find((host) => !isIP(host)),
      checkServerIdentity: (_: string, certificate: PeerCertificate) => checkIdentity(identities, certificate),
    };
    this.options = { ...this.options, tls };
    this.stage = "tls";
    const socket = await handshake();
    this.stage = "login";
    return socket;
  }
}

/** The client's `connect`, over that transport. */
export function dial(options: DialOptions): Promise<NatsConnection> {
  setTransportFactory({ factory: () => new CheckedTransport(), dnsResolveFn: nodeResolveHost });
  return NatsConnectionImpl.connect(options);
}
