// Devices in this process, which count their stops and note each loss of their connection.
import type { Plane } from "./plane.ts";

export interface WatchedDevices {
  ids: string[];
  /** Selects their stop function. */
  selector: string;
  /** How often each has been stopped. */
  stops: number[];
  /** The reason for each lost connection. */
  drops: string[];
}

export async function watchDevices(
  plane: Plane,
  dispatcher: number,
  stem: string,
  count: number,
): Promise<WatchedDevices> {
  const { url } = plane.cluster.dispatchers[dispatcher];
  const ids = Array.from({ length: count }, (_, at) => `${stem}-${at}`);
  const stops = ids.map(() => 0);
  const drops: string[] = [];
  const attach = (id: string, at: number) =>
    plane.attach(
      { id, functions: { estop: { handler: () => ++stops[at] } } },
      { url, onConnection: (status) => status.state === "offline" && drops.push(`${id}: ${status.error.message}`) },
    );
  await Promise.all(ids.map(attach));
  return { ids, selector: `device(${stem}-*).function(estop)`, stops, drops };
}
