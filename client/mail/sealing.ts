// What mail needs of sealing. The keys are files, so only Node.js has the real thing, in `client/sealing/`.
import { FleetError } from "../../core/errors.ts";
import type { Message, SendMessageRequest } from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import type { SealedMessage } from "../../proto/gen/fleetcall/v1/sealed_pb.ts";
import type { Keys } from "./key-types.ts";
import type { InboxOptions, Unreadable } from "./types.ts";

/** The inbox that a message is read as. In a history it may also be the sender. */
export interface Reader {
  name: string;
  isRecipient: boolean;
}

export type Opened = { signed: SealedMessage; unreadable?: never } | { signed?: never; unreadable: Unreadable };

export interface Sealing {
  readonly keys: Keys;
  /** Publishes a key for an inbox that has none, once. It never rejects: ordinary mail works without a key. */
  offerKey(options: InboxOptions): Promise<unknown>;
  seal(request: SendMessageRequest, options: InboxOptions): Promise<SendMessageRequest>;
  open(message: Message, reader: Reader): Promise<Opened>;
}

const WHERE_KEYS_ARE =
  'Use the fleetcall command, an SDK or "fleetcall mcp --as NAME" on the machine that has the key.';

function refuse(): Promise<never> {
  const message = `This client holds no keys, so it cannot seal a message or reply to a sealed one. ${WHERE_KEYS_ARE}`;
  return Promise.reject(new FleetError("invalid_argument", message, { sent: false }));
}

/** For a browser, and for a gateway or a relay, which must not hold the keys of those whom it serves. */
export const WITHOUT_KEYS: Sealing = {
  keys: { list: refuse, publish: refuse, trust: refuse, reset: refuse },
  offerKey: () => Promise.resolve(),
  seal: refuse,
  open: () => Promise.resolve({ unreadable: { code: "no_key", message: `It cannot be read here. ${WHERE_KEYS_ARE}` } }),
};
