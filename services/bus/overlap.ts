import { createHash } from "node:crypto";
import type { Msg, MsgHdrs } from "@nats-io/transport-node";

/** Equal for two copies of one message. */
export function fingerprintOf(subject: string, data: Uint8Array | string, reply = "", headers?: MsgHdrs): string {
  const head = JSON.stringify([subject, reply, headers ? [...headers] : []]);
  return createHash("sha256").update(head).update(data).digest("base64");
}

const fingerprintIn = ({ subject, data, reply, headers }: Msg): string => fingerprintOf(subject, data, reply, headers);

/**
 * One subscription while it is on two connections. It passes each message on once and in order: first all that the old
 * connection hears, and after that one's end the rest of what the new one hears.
 */
export class Overlap {
  /** How many copies of each message the old connection has heard and the new one has not. */
  private readonly passed = new Map<string, number>();
  private held: Msg[] | undefined = [];

  constructor(
    private readonly pass: (message: Msg) => void,
    /** What this process has sent. A server keeps that from the connection that sent it, but not from the other. */
    private readonly sent: ReadonlySet<string>,
  ) {}

  hearOnOld(message: Msg): void {
    const fingerprint = fingerprintIn(message);
    if (!this.held || this.sent.has(fingerprint)) return;
    this.passed.set(fingerprint, (this.passed.get(fingerprint) ?? 0) + 1);
    this.pass(message);
  }

  hearOnNew(message: Msg): void {
    if (this.held) return void this.held.push(message);
    const fingerprint = fingerprintIn(message);
    const copies = this.passed.get(fingerprint) ?? 0;
    if (copies > 0) this.passed.set(fingerprint, copies - 1);
    else if (!this.sent.has(fingerprint)) this.pass(message);
  }

  endOld(): void {
    const { held = [] } = this;
    this.held = undefined;
    for (const message of held) this.hearOnNew(message);
  }
}
