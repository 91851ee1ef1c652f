import { type ClientHttp2Session, connect, constants, type IncomingHttpHeaders } from "node:http2";
import { FleetError, messageOf } from "../../../core/errors.ts";
import type { HttpRequest, HttpResponse } from "../../server/listener.ts";
import { refuse } from "../../server/refusal.ts";
import type { Platform } from "../../service.ts";

/** The headers that belong to the RPC. The others belong to one connection. */
const PASSED_ON =
  /^(authorization|content-(type|encoding|length)|accept-encoding|(connect|grpc|trailer)-.*|trace(parent|state))$/;
/** A registry that has not begun to answer by then is taken to be frozen. */
const ANSWER_MS = 10_000;

const passedOn = (headers: IncomingHttpHeaders): [string, string][] =>
  Object.entries(headers).flatMap(([name, value]) => (PASSED_ON.test(name) ? [[name, String(value)]] : []));

/** Passes requests on to a registry as bytes, so that a large answer costs the dispatcher next to nothing. */
export class RegistryProxy {
  private readonly sessions = new Map<string, ClientHttp2Session>();
  /** When each registry last failed, so that the others are tried first. */
  private readonly failedAt = new Map<string, number>();

  constructor(private readonly platform: Pick<Platform, "settings" | "leases" | "clock">) {}

  forward(request: HttpRequest, response: HttpResponse): void {
    const url = this.choose();
    const fail = (reason: string, sent: boolean): void => {
      if (response.headersSent) return void response.destroy();
      const message = `The registry is not answering: ${reason}. Calls to devices still work; see "fleetcall status".`;
      refuse(request, response, new FleetError("connection_error", message, { sent }));
    };
    if (url === undefined) return fail("none is running", false);

    const session = this.sessionTo(url);
    const headers = {
      ...Object.fromEntries(passedOn(request.headers)),
      ":method": request.method,
      ":path": request.url,
    };
    const upstream = session.request({ ...headers, te: "trailers" });
    const cancelTimer = this.platform.clock.after(ANSWER_MS, () => session.destroy(new Error("it is silent")));
    let failure = "it closed the connection";
    let answered = false;
    upstream.on("response", (answer) => {
      cancelTimer();
      answered = true;
      response.statusCode = answer[":status"]!;
      for (const [name, value] of passedOn(answer)) response.setHeader(name, value);
      // Without this, a gRPC answer that has no body would end with its headers, and lose its trailers.
      if (answer["content-type"]?.startsWith("application/grpc") && !answer["grpc-status"])
        response.writeHead(response.statusCode);
      upstream.pipe(response);
    });
    upstream.on("trailers", (trailers: IncomingHttpHeaders) =>
      response.addTrailers(Object.fromEntries(passedOn(trailers))),
    );
    upstream.on("error", (error: Error) => (failure = messageOf(error.cause ?? error)));
    upstream.on("close", () => {
      cancelTimer();
      if ((answered && upstream.rstCode === constants.NGHTTP2_NO_ERROR) || gone) return;
      this.failedAt.set(url, this.platform.clock.monotonic());
      fail(failure, upstream.id !== undefined);
    });
    let gone = false;
    response.once("close", () => {
      gone = true;
      upstream.close(constants.NGHTTP2_CANCEL);
    });
    if (upstream.writable) request.pipe(upstream);
  }

  private choose(): string | undefined {
    const { settings, leases } = this.platform;
    if (settings.registryUrl !== undefined) return settings.registryUrl;
    const urls = leases.serving("registry").map(({ url }) => url);
    for (const url of this.failedAt.keys()) if (!urls.includes(url)) this.failedAt.delete(url);
    return urls.sort((one, other) => (this.failedAt.get(one) ?? 0) - (this.failedAt.get(other) ?? 0))[0];
  }

  private sessionTo(url: string): ClientHttp2Session {
    const open = this.sessions.get(url);
    if (open && !open.closed && !open.destroyed) return open;
    const session = connect(url);
    const forget = (): void => void (this.sessions.get(url) === session && this.sessions.delete(url));
    session.on("error", forget).on("close", forget).on("goaway", forget);
    this.sessions.set(url, session);
    return session;
  }
}
