import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

export interface FlakyProxy {
  readonly url: string;
  /** How many connections are open now. */
  readonly connections: number;
  /** Drops what the server says on the connections that are open now. */
  deafen(): void;
  /** Drops what the clients say on them. */
  mute(): void;
  /** Lets about this many more bytes from the clients through, and holds the rest. Resolves when they have passed. */
  ration(bytes: number): Promise<void>;
  /** Breaks the connections that are open now. */
  cut(): void;
  /** Breaks them and every new one, until it is called with false. */
  refuse(refusing: boolean): void;
  /** Breaks them, and refuses new ones. */
  stop(): Promise<void>;
}

/** Passes TCP from a free loopback port to the loopback port of `target`. */
export async function startFlakyProxy(target: string): Promise<FlakyProxy> {
  const links = new Map<Socket, Socket>();
  let isRefusing = false;
  const server = createServer({ noDelay: true }, (near) => {
    if (isRefusing) return void near.destroy();
    const far = connect({ host: "127.0.0.1", port: Number(new URL(target).port), noDelay: true });
    links.set(near, far);
    const end = () => {
      links.delete(near);
      near.destroy();
      far.destroy();
    };
    for (const socket of [near, far]) socket.on("error", end).on("close", end);
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const cut = () => links.forEach((_far, near) => near.destroy());
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    get connections() {
      return links.size;
    },
    deafen: () => links.forEach((far) => far.unpipe().resume()),
    mute: () => links.forEach((_far, near) => near.unpipe().resume()),
    ration: (bytes) =>
      new Promise((resolve) => {
        for (const [near, far] of links) {
          near.unpipe().removeAllListeners("data");
          near.on("data", (chunk) => {
            far.write(chunk);
            if ((bytes -= chunk.length) > 0) return;
            near.pause();
            resolve();
          });
          near.resume();
        }
      }),
    cut,
    refuse: (refusing) => void ((isRefusing = refusing) && cut()),
    stop: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        cut();
      }),
  };
}
