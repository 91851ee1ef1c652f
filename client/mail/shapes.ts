import { isSealedId, SEALED_TEXT } from "../../core/mail/sealed.ts";
import { type Message, type MessageReceipt, ReceiptStatus } from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import { required } from "../discovery/discovery.ts";
import type { PayloadReader } from "../arguments/payloads.ts";
import type { Opened } from "./sealing.ts";
import type * as Types from "./types.ts";

function receipt({ to, status }: MessageReceipt): Types.Receipt {
  return { to, status: ReceiptStatus[status].toLowerCase() as Types.ReceiptStatus };
}

export function receiptsResult(message_id: string, given: readonly MessageReceipt[]): Types.Receipts {
  const receipts = given.map(receipt);
  const counts: Types.Receipts["counts"] = {};
  for (const { status } of receipts) counts[status] = (counts[status] ?? 0) + 1;
  return { message_id, recipients: receipts.length, counts, receipts };
}

export function messageResult(message: Message, read: PayloadReader): Types.Message {
  const { text, dataJson, kind, priority, replyTo, automatic, relayedFor, depth } = required(message.content);
  return {
    message_id: message.messageId,
    thread_id: message.threadId,
    from: message.from,
    ...(message.deviceId && { device_id: message.deviceId }),
    ...(relayedFor && { relayed_for: relayedFor }),
    to: message.to,
    ...(message.room && { room: message.room }),
    ...(replyTo && { reply_to: replyTo }),
    ...(kind && { kind }),
    priority: priority as Types.Priority,
    ...(automatic && { automatic }),
    ...(depth > 0 && { depth }),
    ts: message.sentAtMs / 1000,
    expires_at: message.expiresAtMs / 1000,
    cursor: message.cursor,
    ...(dataJson ? { data: read(dataJson) } : { text }),
    ...(message.receipts.length > 0 && { receipts: message.receipts.map(receipt) }),
  };
}

/** The ids decide too, so that a clear message cannot pass for a sealed one or for the reply to one. */
export const isSealed = ({ messageId, content }: Message): boolean =>
  isSealedId(messageId) || isSealedId(content?.replyTo) || Boolean(content?.sealed.length);

/** What the sender signed takes the place of what the control plane says. */
export function sealedResult(message: Message, { signed, unreadable }: Opened, read: PayloadReader): Types.Message {
  if (signed) {
    const { sender: from, to, content, sealedAtMs } = signed;
    return { ...messageResult({ ...message, from, to, content }, read), sealed: true, sealed_at: sealedAtMs / 1000 };
  }
  const content = { ...required(message.content), text: SEALED_TEXT, dataJson: "" };
  return { ...messageResult({ ...message, content }, read), sealed: true, unreadable };
}
