import type { JsonValue } from "../../core/json.ts";
import type { Priority } from "../../core/mail/content.ts";
import type { CallOptions, CancelOptions, JsonInput } from "../options.ts";

export type { Priority };

/** Text, or JSON data. */
export type MessageBody = string | JsonInput;

/** `pushed` is still unread: a host may drop a push. */
export type ReceiptStatus = "queued" | "pushed" | "read" | "expired";

export interface Receipt {
  to: string;
  status: ReceiptStatus;
}

/** Why a sealed message cannot be read. */
export interface Unreadable {
  code: "no_key" | "key_changed" | "invalid" | "newer_format";
  message: string;
}

export interface Message {
  message_id: string;
  thread_id: string;
  /** The name of the token that sent it. For a sealed message that was opened, the name whose key signed it. */
  from: string;
  /** The inbox that it was sent from, if that is not the token's own. */
  device_id?: string;
  /** Whose words the sender says it passes on. */
  relayed_for?: string;
  /** As the sender wrote it. */
  to: string[];
  room?: string;
  reply_to?: string;
  kind?: string;
  priority: Priority;
  automatic?: true;
  /** How many workers' jobs led to it. */
  depth?: number;
  /** It has one of these two. */
  text?: string;
  data?: JsonValue;
  /** It is encrypted for its recipients. Unless it is `unreadable`, its sender's signature has been checked. */
  sealed?: true;
  /** When it was signed, by its sender's clock. */
  sealed_at?: number;
  /** It is sealed and could not be opened here. `text` is then "[sealed message]". */
  unreadable?: Unreadable;
  ts: number;
  expires_at: number;
  cursor: string;
  /** In a history, for its sender and for admins: the first 100. */
  receipts?: Receipt[];
}

export interface Receipts {
  message_id: string;
  recipients: number;
  counts: Partial<Record<ReceiptStatus, number>>;
  receipts: Receipt[];
}

export interface SendResult extends Receipts {
  thread_id: string;
  ts: number;
  /** With `waitMs`: the first reply, or `null` if none came in time. */
  reply?: Message | null;
}

export interface InboxResult {
  inbox: string;
  /** Oldest first. */
  messages: Message[];
  /** How many are unread now, these included unless they were acknowledged. */
  unread: number;
  more: boolean;
  next_cursor: string;
}

export interface HistoryResult {
  /** Oldest first. */
  messages: Message[];
  /** For `since`. */
  next_cursor: string;
  more: boolean;
  /** For `before`, if there may be older messages. */
  earlier_cursor: string | null;
}

export interface RoomInfo {
  room: string;
  members: number;
  joined: boolean;
  unread: number;
}

export interface RoomMember {
  name: string;
  online: boolean;
  joined_at: number;
  unread: number;
  /** It has read the room up to here. */
  cursor: string;
}

export interface InboxOptions extends CallOptions {
  /** The inbox of a device that the token may attach as; for an admin, any. Left out, the token's own. */
  inbox?: string;
}

export interface SendOptions extends InboxOptions, CancelOptions {
  /** A word of your choice, such as `task`. */
  kind?: string;
  priority?: Priority;
  /** Unread, it leaves the inboxes after this long. */
  expiresInMs?: number;
  /** The message that it answers, which that marks as read. */
  replyTo?: string;
  /** Waits this long for the first reply, and acknowledges that. */
  waitMs?: number;
  /** Called once the message is stored, before any wait. */
  onSent?: (sent: SendResult) => void;
  /** Makes a repeat safe: the same key gives the first message back. */
  idempotencyKey?: string;
  /** Marks an answer by a program, which no program should answer in turn. */
  automatic?: boolean;
  /** Whose words it passes on, such as `telegram:1234`. */
  relayedFor?: string;
  /** Encrypts the body for the recipients, and signs it. A reply to a sealed message is always sealed. */
  sealed?: boolean;
}

export interface FollowInboxOptions extends InboxOptions {
  /** Starts after this cursor. Left out, at the oldest unread message. */
  since?: string;
  /** Called each time that the loop has dealt with all that is unread. */
  onCaughtUp?: () => void;
  /** Whether to publish a key for sealed messages if the inbox has none. Left out, only for the token's own inbox. */
  publishKey?: boolean;
}

export interface ReadInboxOptions extends InboxOptions {
  since?: string;
  /** 50 if left out, 1000 at most. 0 only counts. */
  limit?: number;
  /** How long to wait if there is nothing. */
  waitMs?: number;
  /** Marks what it returns as read. */
  ack?: boolean;
}

export interface AcknowledgeOptions extends InboxOptions {
  /** Marks them as pushed, which leaves them unread. */
  pushed?: boolean;
}

export interface FollowHistoryOptions extends InboxOptions {
  /** At most one of these three. The id of any message of a thread. */
  thread?: string;
  room?: string;
  /** The conversation with this name. */
  with?: string;
  /** Words that must all occur. No sealed message matches. */
  search?: string;
  /** 50 if left out, 1000 at most. */
  limit?: number;
  /** Starts after this cursor. Left out, with the latest `limit` messages. */
  since?: string;
}

export interface HistoryOptions extends FollowHistoryOptions {
  /** An earlier result's `earlier_cursor`. */
  before?: string;
}
