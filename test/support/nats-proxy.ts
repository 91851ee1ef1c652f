// Stands between one service and NATS, and breaks their link at a chosen write.
import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

export interface Break {
  /** The start of the write's subject. */
  subject: string;
  /** `after`: NATS gets the write, and the service gets no answer. */
  when: "before" | "after";
  /** `silent`: the connection stays open and passes nothing, until the service gives it up. */
  how: "cut" | "silent";
}

export interface Broken {
  /** The write's whole subject. */
  subject: string;
  /** Resolves once the service has no connection. */
  closed: Promise<unknown>;
  /** Lets new connections through again. */
  heal(): void;
}

export interface NatsProxy {
  /** One for each target. */
  readonly urls: string[];
  /** Breaks the link at the next such write. */
  arm(at: Break, onBroken: (broken: Broken) => void): void;
  disarm(): void;
  stop(): Promise<void>;
}

interface Frame {
  end: number;
  /** Only for a PUB or an HPUB. */
  subject?: string;
}

/** The frame of NATS's client protocol that begins at `start`, if all of it is there. */
function frameAt(bytes: Buffer, start: number): Frame | undefined {
  const lineEnd = bytes.indexOf("\n", start) + 1;
  if (lineEnd === 0) return undefined;
  const words = bytes.toString("latin1", start, lineEnd - 2).split(" ");
  if (words[0] !== "PUB" && words[0] !== "HPUB") return { end: lineEnd };
  const end = lineEnd + Number(words.at(-1)) + 2;
  // A service's probe of its permissions is no write.
  const isProbe = words[0] === "HPUB" && bytes.subarray(lineEnd, end).includes("Nats-Trace-Only");
  return end <= bytes.length ? { end, subject: isProbe ? undefined : words[1] } : undefined;
}

/** Listens on a free loopback port for each of the NATS URLs in `targets`. */
export async function startNatsProxy(targets: string[]): Promise<NatsProxy> {
  const sockets = new Set<Socket>();
  let armed: (Break & { onBroken(broken: Broken): void }) | undefined;
  let down = false;

  function relay(near: Socket, { hostname: host, port }: URL): void {
    if (down) return void near.destroy();
    const far = connect({ host, port: Number(port), noDelay: true });
    let broken = false;
    for (const socket of [near, far]) {
      sockets.add(socket);
      socket.on("error", () => {}).on("close", () => sockets.delete(socket));
    }
    const closed = new Promise((resolve) => near.on("close", resolve));
    void closed.then(() => far.end().unpipe().resume());
    far.on("close", () => broken || near.destroy()).pipe(near);

    let held: Buffer = Buffer.alloc(0);
    near.on("data", (chunk) => {
      if (broken) return;
      held = held.length > 0 ? Buffer.concat([held, chunk]) : chunk;
      let passed = 0;
      for (let frame; (frame = frameAt(held, passed)); passed = frame.end) {
        if (!armed || !frame.subject?.startsWith(armed.subject)) continue;
        const { when, how, onBroken } = armed;
        armed = undefined;
        broken = down = true;
        far.unpipe().resume();
        far.write(held.subarray(0, when === "after" ? frame.end : passed));
        if (how === "cut") near.destroy();
        return onBroken({ subject: frame.subject, closed, heal: () => (down = false) });
      }
      far.write(held.subarray(0, passed));
      held = held.subarray(passed);
    });
  }

  const servers = targets.map((target) => createServer({ noDelay: true }, (near) => relay(near, new URL(target))));
  await Promise.all(servers.map((server) => once(server.listen(0, "127.0.0.1"), "listening")));
  return {
    urls: servers.map((server) => `nats://127.0.0.1:${(server.address() as AddressInfo).port}`),
    arm: (at, onBroken) => (armed = { ...at, onBroken }),
    disarm: () => (armed = undefined),
    async stop() {
      const closing = servers.map((server) => once(server.close(), "close"));
      for (const socket of sockets) socket.destroy();
      await Promise.all(closing);
    },
  };
}

/** Breaks the first of these links to carry such a write. Resolves to nothing if none has in time. */
export function breakFirst(proxies: NatsProxy[], at: Break, limitMs: number): Promise<Broken | undefined> {
  return new Promise((resolve) => {
    const end = (broken?: Broken) => {
      clearTimeout(timer);
      for (const proxy of proxies) proxy.disarm();
      resolve(broken);
    };
    const timer = setTimeout(end, limitMs).unref();
    for (const proxy of proxies) proxy.arm(at, end);
  });
}
