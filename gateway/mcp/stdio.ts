import { finished } from "node:stream/promises";
import type { Fleet } from "../../client/index.ts";
import { systemClock, within } from "../../core/clock.ts";
import { DEFAULT_LIMITS } from "../../core/limits.ts";
import { declareTools } from "../tools/catalog.ts";
import { LineTransport } from "./line-transport.ts";
import { maxMessageBytes } from "./messages.ts";
import { createMcpServer } from "./server.ts";
import { Subscriptions, updateNotice } from "./subscriptions.ts";
import { isInitializeRequest } from "@modelcontextprotocol/sdk/types.js";
import { Backoff } from "../../core/backoff.ts";
import { deferred } from "../../core/deferred.ts";
import type { Push } from "./envelopes.ts";
import { Pusher, type PushOptions } from "./pusher.ts";
import type { Seat } from "./seat.ts";

/** After its input closes, requests get this long to be answered. Hosts kill a server that takes 2 s. */
const LAST_ANSWERS_MS = 1000;
/** How long the handshake waits for the host to be on the fleet. Some hosts allow it only 10 s. */
const SEAT_WAIT_MS = 5000;

/** A way to the fleet, with the host's place on it if it has one. */
export interface Connected {
  fleet: Fleet;
  seat?: Seat;
}

interface StdioOptions extends PushOptions {
  /** Called for every request that needs the control plane. */
  connected: () => Promise<Connected>;
  readOnly?: boolean;
  /** Given for a host that is to be on the fleet. It is told the name of the host's program. */
  onClient?: (client: string) => void;
}

/** Serves one host on this process's stdin and stdout, until stdin closes. */
export async function serveStdio({ connected, readOnly, onClient, ...pushOptions }: StdioOptions): Promise<void> {
  const ending = new AbortController();
  const initialized = deferred();
  const send = async (params: Push): Promise<void> => {
    await initialized.promise;
    await transport.send({ jsonrpc: "2.0", method: "notifications/claude/channel", params: { ...params } });
  };
  const pushers = new WeakMap<Seat, Promise<void>>();
  const pushing = async (): Promise<Connected> => {
    const { fleet, seat } = await connected();
    if (seat && !pushers.has(seat)) {
      const lost = new AbortController();
      void seat.closed.then(() => lost.abort());
      pushers.set(
        seat,
        new Pusher(fleet, seat, pushOptions, send, AbortSignal.any([ending.signal, lost.signal])).start(),
      );
    }
    if (seat) await pushers.get(seat);
    return { fleet, seat };
  };
  const keepPushing = async (): Promise<void> => {
    for (const backoff = new Backoff(systemClock, 500); !ending.signal.aborted; await backoff.wait(ending.signal))
      await pushing().then(
        ({ seat }) => seat!.closed,
        () => {},
      );
  };
  // Once a host has connected, others can find it.
  const beforeHandshake = async (client: string): Promise<void> => {
    onClient?.(client);
    void keepPushing();
    await within(
      systemClock,
      SEAT_WAIT_MS,
      pushing().catch(() => {}),
    );
  };

  const transport = new LineTransport(process.stdin, process.stdout, maxMessageBytes(DEFAULT_LIMITS), (message) =>
    onClient && isInitializeRequest(message) ? beforeHandshake(message.params.clientInfo.name) : undefined,
  );
  // A host that has lost its name reads that mail no more, but can still stop a robot.
  const host = async (): Promise<Seat> => {
    const seat = (await pushing()).seat!;
    if (seat.lost) throw seat.lost;
    return seat;
  };
  const fleet = async (): Promise<Fleet> => (await pushing()).fleet;
  const subscriptions = new Subscriptions(fleet, (uri) => void transport.send(updateNotice(uri)), systemClock);
  const server = createMcpServer({
    tools: declareTools({ readOnly, mail: onClient !== undefined }),
    fleet,
    subscriptions: () => subscriptions,
    ...(onClient && { pushes: true, host }),
  });
  server.oninitialized = initialized.resolve;
  await server.connect(transport);
  await finished(process.stdin, { writable: false }).catch(() => {});
  ending.abort();
  subscriptions.close();
  await transport.answered(AbortSignal.timeout(LAST_ANSWERS_MS));
  await server.close();
}
