import { Backoff } from "../../../core/backoff.ts";
import { systemClock } from "../../../core/clock.ts";
import { messageOf } from "../../../core/errors.ts";

/** A connection that ends sooner, such as that to a server which keeps crashing, counts as a failed attempt. */
const STEADY_MS = 10_000;

export interface Connection {
  /** Resolves to why it ended. */
  readonly closed: Promise<Error>;
}

/** Connects again each time that the connection ends, until `signal` aborts. A reason that repeats is told once. */
export async function keepConnected(
  first: Connection,
  connect: () => Promise<Connection>,
  note: (text: string) => void,
  signal: AbortSignal,
): Promise<void> {
  const backoff = new Backoff(systemClock);
  let told = "";
  const tell = (error: unknown): undefined => {
    const text = `${messageOf(error).replace(/\.$/, "")}. Its devices are offline. Still trying.`;
    if (text !== told && !signal.aborted) note((told = text));
  };
  for (let connection: Connection | undefined = first; !signal.aborted;) {
    if (connection) {
      const sinceMs = systemClock.now();
      tell(await connection.closed);
      if (systemClock.now() - sinceMs >= STEADY_MS) backoff.reset();
    }
    await backoff.wait(signal);
    connection = signal.aborted ? undefined : await connect().catch(tell);
    if (connection) note((told = "Connected again."));
  }
}
