import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

const TICK_MS = 20;

export interface SlowLink {
  readonly url: string;
  /** What has been delivered each way, on all its connections. */
  readonly bytes: { up: number; down: number };
  readonly connections: number;
  /** Drops everything from now on, and answers no new connection. */
  blackHole(): void;
  stop(): void;
}

export interface Shape {
  /** Bytes a second each way, shared evenly by its connections. */
  rate?: number;
  upDelayMs?: number;
  downDelayMs?: number;
}

/**
 * A TCP link to a loopback port, with a buffer that never fills, which is the worst case for a frame that must overtake.
 * It does not make up for time that this process loses, so a count of bytes stands for a time on an undisturbed link.
 */
export async function startSlowLink(target: string, { rate = Infinity, upDelayMs = 0, downDelayMs = 0 }: Shape = {}) {
  const queues = { up: new Map<Socket, Buffer[]>(), down: new Map<Socket, Buffer[]>() };
  const sockets = new Set<Socket>();
  let dead = false;
  const pass = (way: "up" | "down", into: Socket, data: Buffer) => {
    const deliver = () => !dead && ((link.bytes[way] += data.length), into.write(data));
    setTimeout(deliver, way === "up" ? upDelayMs : downDelayMs);
  };
  const drain = (way: "up" | "down") => {
    const busy = [...queues[way]].filter(([, queue]) => queue.length > 0);
    for (const [into, queue] of busy) {
      for (let left = Math.ceil((rate * TICK_MS) / 1000 / busy.length); left > 0 && queue.length > 0;) {
        const piece = queue[0].subarray(0, left);
        if (piece.length === queue[0].length) queue.shift();
        else queue[0] = queue[0].subarray(left);
        left -= piece.length;
        pass(way, into, piece);
      }
    }
  };
  const ticking = setInterval(() => (["up", "down"] as const).forEach(drain), TICK_MS);
  const carry = (way: "up" | "down", from: Socket, into: Socket) => {
    sockets.add(from);
    queues[way].set(into, []);
    from.on("data", (data) => (rate === Infinity ? pass(way, into, data) : queues[way].get(into)?.push(data)));
    from
      .on("error", () => {})
      .on("close", () => {
        const close = () => !dead && (queues[way].delete(into), into.destroy());
        setTimeout(close, 2 * TICK_MS + Math.max(upDelayMs, downDelayMs));
      });
  };
  const server = createServer({ noDelay: true }, (near) => {
    link.connections++;
    const far = connect({ host: "127.0.0.1", port: Number(new URL(target).port), noDelay: true });
    carry("up", near, far);
    carry("down", far, near);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const link = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    bytes: { up: 0, down: 0 },
    connections: 0,
    blackHole: () => void (dead = true),
    stop() {
      clearInterval(ticking);
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
  return link as SlowLink;
}
