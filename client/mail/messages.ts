import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { FleetError } from "../../core/errors.ts";
import { haveSameNames, isSealedId } from "../../core/mail/sealed.ts";
import {
  type Message,
  MessageService,
  type ReadHistoryRequestSchema,
  type ReadInboxResponse,
  SendMessageRequestSchema,
  type SendMessageResponse,
} from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import type { Attempt, Caller } from "../connection/caller.ts";
import { checkName } from "../arguments/checks.ts";
import { type PayloadReader, writeValue } from "../arguments/payloads.ts";
import { harmless, repeatableChange, randomKey, writing } from "../connection/plans.ts";
import { checkByRules } from "../arguments/rules.ts";
import { LiveSubscription, type Source, type Subscription } from "../events/subscription.ts";
import { lastResponse } from "../calls/waits.ts";
import * as rules from "./rules.ts";
import type { Sealing } from "./sealing.ts";
import { isSealed, messageResult, receiptsResult, sealedResult } from "./shapes.ts";
import type * as Types from "./types.ts";
import { ownDepth } from "../calls/requests.ts";

type SendRequest = MessageInitShape<typeof SendMessageRequestSchema>;
type Page = { inbox: string; messages: Message[] };

/** How often a message is sealed anew because its room or selector has other members by the time that it arrives. */
const MOST_SEALINGS = 5;

type OneOf<Case> = Case extends string ? { case: Case; value: string } : never;

function onlyOne<const Case extends keyof Types.HistoryOptions>(
  options: Types.HistoryOptions,
  cases: Case[],
): OneOf<Case> | undefined {
  const given = cases.filter((name) => options[name] !== undefined);
  if (given.length > 1) throw new FleetError("invalid_argument", `Give only one of ${given.join(" and ")}.`);
  return given[0] && ({ case: given[0], value: options[given[0]] } as OneOf<Case>);
}

function historyRequest(options: Types.HistoryOptions): MessageInitShape<typeof ReadHistoryRequestSchema> {
  const { inbox, search, limit } = options;
  return {
    inbox,
    search,
    limit,
    scope: onlyOne(options, ["thread", "room", "with"]),
    from: onlyOne(options, ["since", "before"]),
  };
}

/** Durable mail. Every token's name and every device's id is an address. */
export class Messages {
  constructor(
    private readonly caller: Caller,
    private readonly read: PayloadReader,
    private readonly sealing: Sealing,
  ) {}

  /** Sends to names, selectors or one `#room`. It is stored once, for all of them or for none. */
  async send(
    to: string | readonly string[],
    body: Types.MessageBody,
    options: Types.SendOptions = {},
  ): Promise<Types.SendResult> {
    checkByRules("send", rules.SEND, options);
    for (const address of [to].flat()) checkName(address, "An address");
    const { kind, priority, replyTo, automatic, relayedFor, expiresInMs, inbox, llmReasoning, waitMs } = options;
    const { idempotencyKey = randomKey() } = options;
    const said = typeof body === "string" ? { text: body } : { dataJson: writeValue(body, "The message") };
    const content = { ...said, kind, priority, replyTo, automatic, relayedFor, depth: ownDepth() };
    const request = { to: [to].flat(), content, expiresInMs, idempotencyKey, inbox, llmReasoning };
    const seals = options.sealed || isSealedId(replyTo);
    const answer = await (seals ? this.storeSealed(request, options) : this.store(request, options));
    const { message_id, ...receipts } = receiptsResult(answer.messageId, answer.receipts);
    const sent = { message_id, thread_id: answer.threadId, ts: answer.sentAtMs / 1000, ...receipts };
    options.onSent?.(sent);
    if (waitMs === undefined) return sent;
    return this.withReply(sent, options).catch((cause: unknown) => {
      if (!(cause instanceof FleetError)) throw cause;
      const message = `${message_id} was sent, and a reply will go to the inbox. The wait for it failed: ${cause.message}`;
      throw new FleetError(cause.code, message, { sent: true }, { cause });
    });
  }

  /** Answers the room or the sender of a message, and so marks it as read. */
  reply(
    messageId: string,
    body: Types.MessageBody,
    options: Omit<Types.SendOptions, "replyTo"> = {},
  ): Promise<Types.SendResult> {
    return this.send([], body, { ...options, replyTo: messageId ?? "" });
  }

  /** Gives unread messages, oldest first. They stay unread until they are acknowledged. */
  async inbox(options: Types.ReadInboxOptions = {}): Promise<Types.InboxResult> {
    checkByRules("inbox", rules.READ_INBOX, options);
    const [page] = await Promise.all([this.page(options), options.limit === 0 ? undefined : this.offerKey(options)]);
    const { inbox, messages, unread, more, cursor } = page;
    const result = { inbox, messages: await this.results(page, true), unread, more, next_cursor: cursor };
    if (!options.ack || messages.length === 0) return result;
    const ids = messages.map(({ messageId }) => messageId);
    return { ...result, ...(await this.acknowledge(ids, { inbox, signal: options.signal })) };
  }

  /** Streams the unread messages, and then each new one. It acknowledges none. */
  follow(options: Types.FollowInboxOptions = {}): Subscription<Types.Message> {
    checkByRules("follow", rules.FOLLOW_INBOX, options);
    const { inbox } = options;
    const offerKey = (): Promise<unknown> | undefined => this.offerKey(options, options.publishKey);
    return this.subscription(options, true, async function* (attempt, cursor) {
      const offering = offerKey();
      for await (const page of attempt
        .client(MessageService)
        .readInbox({ inbox, cursor, follow: true }, attempt.options)) {
        // Once the subscription is ready, others can seal for this inbox.
        await offering;
        yield page;
      }
    });
  }

  /** Marks up to 1000 messages as read. */
  async acknowledge(
    ids: string | readonly string[],
    options: Types.AcknowledgeOptions = {},
  ): Promise<{ unread: number }> {
    checkByRules("acknowledge", rules.ACKNOWLEDGE, options);
    const request = { messageIds: [ids].flat(), inbox: options.inbox, pushed: options.pushed };
    for (const id of request.messageIds) checkName(id, "A message's id");
    const { unread } = await this.caller.run(repeatableChange(options), (attempt) =>
      attempt.client(MessageService).acknowledgeMessages(request, attempt.options),
    );
    return { unread };
  }

  /** Says what has become of a message that this token sent. */
  async receipts(messageId: string, options: Types.InboxOptions = {}): Promise<Types.Receipts> {
    checkName(messageId, "The message's id");
    checkByRules("receipts", rules.INBOX, options);
    const { receipts } = await this.caller.run(harmless(options), (attempt) =>
      attempt.client(MessageService).getReceipts({ messageId, inbox: options.inbox }, attempt.options),
    );
    return receiptsResult(messageId, receipts);
  }

  /** Reads a thread, a room or a conversation, read or not. With none of them, all that this token sent or got. */
  async history(options: Types.HistoryOptions = {}): Promise<Types.HistoryResult> {
    checkByRules("history", rules.HISTORY, options);
    const request = historyRequest(options);
    const page = await lastResponse(
      this.caller,
      options,
      (attempt) => attempt.client(MessageService).readHistory(request, attempt.options),
      () => true,
    );
    const { cursor, more, earlierCursor } = page;
    return {
      messages: await this.results(page, false),
      next_cursor: cursor,
      more,
      earlier_cursor: earlierCursor || null,
    };
  }

  /** Like `history`, and then each new message. */
  followHistory(options: Types.FollowHistoryOptions = {}): Subscription<Types.Message> {
    checkByRules("followHistory", rules.FOLLOW_HISTORY, options);
    historyRequest(options);
    return this.subscription(options, false, (attempt, cursor) => {
      const request = historyRequest({ ...options, since: cursor || undefined });
      return attempt.client(MessageService).readHistory({ ...request, follow: true }, attempt.options);
    });
  }

  private store(request: SendRequest, options: Types.SendOptions): Promise<SendMessageResponse> {
    const advice = `It may have been sent: to be sure, repeat it with the idempotency key ${JSON.stringify(request.idempotencyKey)}.`;
    return this.caller.run(writing(options, true, advice), (attempt) =>
      attempt.client(MessageService).sendMessage(request, attempt.options),
    );
  }

  private async storeSealed(asked: SendRequest, options: Types.SendOptions): Promise<SendMessageResponse> {
    const clear = create(SendMessageRequestSchema, asked);
    let request = await this.sealing.seal(clear, options);
    for (let sealings = 1; ; sealings++) {
      try {
        return await this.store(request, options);
      } catch (error) {
        // If an earlier attempt may have been stored, only this error says so.
        const isRefused = error instanceof FleetError && error.code === "conflict" && !error.details.sent;
        if (!isRefused || sealings === MOST_SEALINGS) throw error;
        const refusedFor = request.sealedFor;
        request = await this.sealing.seal(clear, options);
        if (haveSameNames(refusedFor, request.sealedFor)) throw error;
      }
    }
  }

  /** An admin that looks into another's inbox must not make that inbox's key. */
  private offerKey({ inbox, signal }: Types.InboxOptions, wanted = inbox === undefined): Promise<unknown> | undefined {
    return wanted ? this.sealing.offerKey({ inbox, signal }) : undefined;
  }

  private async results({ inbox: name, messages }: Page, isRecipient: boolean): Promise<Types.Message[]> {
    const results: Types.Message[] = [];
    for (const message of messages) {
      const opened = isSealed(message) && (await this.sealing.open(message, { name, isRecipient }));
      results.push(opened ? sealedResult(message, opened, this.read) : messageResult(message, this.read));
    }
    return results;
  }

  private page(options: Types.ReadInboxOptions, replyTo?: string): Promise<ReadInboxResponse> {
    const request = { inbox: options.inbox, cursor: options.since, limit: options.limit, replyTo };
    return lastResponse(
      this.caller,
      options,
      (attempt, waitMs) => attempt.client(MessageService).readInbox({ ...request, waitMs }, attempt.options),
      ({ last }) => last,
    );
  }

  private async withReply(
    sent: Types.SendResult,
    { inbox, signal, waitMs }: Types.SendOptions,
  ): Promise<Types.SendResult> {
    const page = await this.page({ inbox, signal, waitMs, limit: 1 }, sent.message_id);
    const [reply = null] = await this.results(page, true);
    if (reply && reply.reply_to !== sent.message_id)
      throw new FleetError("internal", "The control plane gave a message that is no reply to it.");
    const receipts = await this.receipts(sent.message_id, { inbox, signal });
    if (reply && !reply.unreadable) await this.acknowledge(reply.message_id, { inbox, signal });
    return { ...sent, ...receipts, reply };
  }

  private subscription(
    options: Types.FollowInboxOptions,
    isRecipient: boolean,
    open: (attempt: Attempt, cursor: string) => AsyncIterable<Page & { cursor: string; more: boolean }>,
  ): Subscription<Types.Message> {
    const results = this.results.bind(this);
    const source: Source<Types.Message> = {
      cursorOf: ({ cursor }) => cursor,
      async *open(attempt, since) {
        for await (const page of open(attempt, since)) {
          // The time that opening takes is not the server's silence.
          if (page.messages.some(isSealed)) attempt.heard(Infinity, Infinity);
          yield { items: await results(page, isRecipient), cursor: page.cursor, caughtUp: !page.more, last: false };
        }
      },
    };
    return new LiveSubscription(this.caller, source, options);
  }
}
