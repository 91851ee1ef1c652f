import { PRIORITIES } from "../../core/mail/content.ts";
import { CALL, CALLBACK, count, FLAG, POSITIVE_SPAN, REASONED, type Rules, TEXT, WAIT } from "../arguments/rules.ts";
import type { ListKeysOptions, TrustKeyOptions } from "./key-types.ts";
import type * as Types from "./types.ts";

export const INBOX: Rules<Types.InboxOptions> = { ...CALL, inbox: TEXT };

export const SEND: Rules<Types.SendOptions> = {
  ...INBOX,
  ...REASONED,
  kind: TEXT,
  priority: [(value) => PRIORITIES.some((known) => known === value), `one of ${PRIORITIES.join(", ")}`],
  expiresInMs: POSITIVE_SPAN,
  replyTo: TEXT,
  waitMs: WAIT,
  onSent: CALLBACK,
  idempotencyKey: TEXT,
  automatic: FLAG,
  relayedFor: TEXT,
  sealed: FLAG,
};

export const FOLLOW_INBOX: Rules<Types.FollowInboxOptions> = {
  ...INBOX,
  since: TEXT,
  onCaughtUp: CALLBACK,
  publishKey: FLAG,
};
export const READ_INBOX: Rules<Types.ReadInboxOptions> = {
  ...INBOX,
  since: TEXT,
  limit: count(0),
  waitMs: WAIT,
  ack: FLAG,
};
export const ACKNOWLEDGE: Rules<Types.AcknowledgeOptions> = { ...INBOX, pushed: FLAG };

export const FOLLOW_HISTORY: Rules<Types.FollowHistoryOptions> = {
  ...INBOX,
  thread: TEXT,
  room: TEXT,
  with: TEXT,
  search: TEXT,
  limit: count(0),
  since: TEXT,
};
export const HISTORY: Rules<Types.HistoryOptions> = { ...FOLLOW_HISTORY, before: TEXT };

export const LIST_KEYS: Rules<ListKeysOptions> = {
  ...INBOX,
  names: [(value) => Array.isArray(value) && value.every(TEXT[0]), "a list of names"],
};
export const TRUST_KEY: Rules<TrustKeyOptions> = { ...INBOX, fingerprint: TEXT };
