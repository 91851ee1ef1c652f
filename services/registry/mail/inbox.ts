import type { MessageInitShape } from "@bufbuild/protobuf";
import { FleetError } from "../../../core/errors.ts";
import type { Letter } from "../../../core/mail/mail-index.ts";
import {
  type AcknowledgeMessagesRequest,
  type ReadInboxRequest,
  type ReadInboxResponseSchema,
  ReceiptStatus,
} from "../../../proto/gen/fleetcall/v1/messages_pb.ts";
import { quietly } from "../../server/streams.ts";
import type { Platform } from "../../service.ts";
import { type Correspondent, noSuchMessage } from "./addresses.ts";
import { pageSize, readPage } from "./pages.ts";
import type { PostOffice } from "./post-office.ts";

const MOST_ACKNOWLEDGED = 1000;

export async function* readInbox(
  platform: Platform,
  office: PostOffice,
  { name }: Correspondent,
  { cursor, limit, waitMs, follow, replyTo }: ReadInboxRequest,
  signal: AbortSignal,
): AsyncGenerator<MessageInitShape<typeof ReadInboxResponseSchema>> {
  const { clock } = platform;
  const { index } = office;
  const thread = replyTo === "" ? undefined : index.get(replyTo)?.thread;
  if (replyTo !== "" && thread === undefined) throw noSuchMessage(replyTo);
  if (!(waitMs >= 0)) throw new FleetError("invalid_argument", "wait must be a duration of zero or more.");
  if (follow && limit === 0) throw new FleetError("invalid_argument", "To follow, limit must be at least 1.");
  const endsAtMs = follow ? Infinity : clock.monotonic() + waitMs;
  let place = cursor === "" ? { ...office.place, after: 0 } : await office.placeOf(cursor);
  function* waiting(): Generator<Letter> {
    for (const letter of thread === undefined ? index.unread(name) : index.repliesIn(thread)) {
      if (letter.sequence <= place.after) continue;
      if (thread === undefined || (letter.replyTo === replyTo && letter.marks.has(name))) yield letter;
    }
  }
  while (!signal.aborted) {
    const end = office.ifSound().place;
    const { found, next } = await readPage(office, waiting(), pageSize(limit));
    place = office.placeBefore(next, place, end);
    const more = next !== undefined;
    const last = !follow && (found.length > 0 || limit === 0 || (!more && clock.monotonic() >= endsAtMs));
    const messages = found.map(({ message }) => message);
    yield { inbox: name, messages, unread: index.unread(name).size, cursor: office.cursorAt(place), more, last };
    if (last) return;
    await quietly(
      platform,
      office.deliveries.of(name),
      () => !waiting().next().done,
      endsAtMs - clock.monotonic(),
      signal,
    );
  }
}

export async function acknowledge(
  office: PostOffice,
  { name }: Correspondent,
  { messageIds: ids, pushed }: AcknowledgeMessagesRequest,
): Promise<void> {
  if (ids.length > MOST_ACKNOWLEDGED)
    throw new FleetError("limit_exceeded", `The limit for one acknowledgement is ${MOST_ACKNOWLEDGED} messages.`);
  const markOf = (id: string): ReceiptStatus | undefined => office.index.get(id)?.marks.get(name);
  if (!ids.every(markOf)) await office.catchUp();
  const unknown = ids.find((id) => !markOf(id));
  if (unknown !== undefined) throw noSuchMessage(unknown);
  const status = pushed ? ReceiptStatus.PUSHED : ReceiptStatus.READ;
  const messageIds = ids.filter((id) => markOf(id)! < status);
  if (messageIds.length > 0) await office.append({ case: "marked", value: { inbox: name, status, messageIds } });
}
