import { create, type MessageInitShape } from "@bufbuild/protobuf";
import { checkDeviceId } from "../../../core/declaration.ts";
import { FleetError } from "../../../core/errors.ts";
import { readRoom } from "../../../core/mail/content.ts";
import type { Letter } from "../../../core/mail/mail-index.ts";
import {
  type Message,
  MessageReceiptSchema,
  type ReadHistoryRequest,
  type ReadHistoryResponseSchema,
} from "../../../proto/gen/fleetcall/v1/messages_pb.ts";
import { quietly } from "../../server/streams.ts";
import type { Platform } from "../../service.ts";
import { type Correspondent, noSuchMessage, takesPart } from "./addresses.ts";
import { pageSize, readPage } from "./pages.ts";
import type { PostOffice } from "./post-office.ts";
import { parseCursor, placeAfter } from "../../store/cursor.ts";
import { isAmong, type Rooms } from "./rooms.ts";

const RECEIPTS_SHOWN = 100;
const MOST_WORDS = 32;

type Test = (letter: Letter) => boolean;

function searchFor(search: string): ((message: Message) => boolean) | undefined {
  const words = search.toLowerCase().split(/\s+/).filter(Boolean);
  if (words.length > MOST_WORDS)
    throw new FleetError("limit_exceeded", `The limit for a search is ${MOST_WORDS} words.`);
  if (words.length === 0) return undefined;
  return ({ content }) => {
    const body = (content!.text + content!.dataJson).toLowerCase();
    return content!.sealed.length === 0 && words.every((word) => body.includes(word));
  };
}

/** Reads messages again, for those who took part in them. */
export class History {
  constructor(
    private readonly platform: Platform,
    private readonly rooms: Rooms,
  ) {}

  async *read(
    office: PostOffice,
    reader: Correspondent,
    { scope, search, limit, from, follow }: ReadHistoryRequest,
    signal: AbortSignal,
  ): AsyncGenerator<MessageInitShape<typeof ReadHistoryResponseSchema>> {
    const { index } = office;
    const inbox = reader.name;
    const [inScope, wanted] = [await this.testFor(office, reader, scope), searchFor(search)];
    function* walk(place: number, step: number): Generator<Letter> {
      for (const { letters } = index; letters[place]; place += step)
        if (inScope(letters[place]!)) yield letters[place]!;
    }
    const shown = ({ letter, message }: { letter: Letter; message: Message }): Message =>
      reader.readsAll || [letter.from, letter.address].includes(reader.name)
        ? {
            ...message,
            receipts: index.receiptsOf(letter, RECEIPTS_SHOWN).map((each) => create(MessageReceiptSchema, each)),
          }
        : message;

    let place = from.case === "since" ? await office.placeOf(from.value) : office.place;
    if (from.case === "before") place = parseCursor("messages", from.value);
    if (from.case !== "since") {
      const { found, next } = await readPage(
        office,
        walk(index.placeAfter(place.after) - 1, -1),
        pageSize(limit),
        wanted,
      );
      const earlierCursor = next && office.cursorAt(placeAfter(next, office.place.epoch));
      yield { inbox, messages: found.reverse().map(shown), cursor: office.cursorAt(place), earlierCursor };
      if (!follow) return;
    }
    const isNew = (): boolean => !walk(index.placeAfter(place.after), 1).next().done;
    while (!signal.aborted) {
      const end = office.ifSound().place;
      const size = pageSize(follow ? undefined : limit);
      const { found, next } = await readPage(office, walk(index.placeAfter(place.after), 1), size, wanted);
      place = office.placeBefore(next, place, end);
      yield { inbox, messages: found.map(shown), cursor: office.cursorAt(place), more: next !== undefined };
      if (!follow) return;
      await quietly(this.platform, office.arrivals, isNew, Infinity, signal);
    }
  }

  private async testFor(office: PostOffice, reader: Correspondent, scope: ReadHistoryRequest["scope"]): Promise<Test> {
    const { name, readsAll, principal } = reader;
    const own: Test = (letter) => readsAll || takesPart(reader, letter);
    // A member also reads what came before it. Later messages are its own for as long as it stays.
    const { position } = office;
    const ownOrIn =
      (room: string): Test =>
      (letter) =>
        own(letter) || (letter.room === room && letter.sequence <= position && !principal.grants.narrowed);
    if (scope.case === "room") {
      const room = readRoom(scope.value);
      await this.rooms.enter(reader, room);
      const readable = ownOrIn(room);
      return (letter) => letter.room === room && readable(letter);
    }
    if (scope.case === "thread") {
      const anchor = office.index.get(scope.value);
      const inRoom = anchor?.room && isAmong(await this.rooms.members(reader, anchor.room), reader);
      const readable = inRoom ? ownOrIn(anchor.room) : own;
      if (!anchor || !readable(anchor)) throw noSuchMessage(scope.value);
      return (letter) => letter.thread === anchor.thread && readable(letter);
    }
    if (scope.case === undefined) return own;
    const other = scope.value;
    checkDeviceId(other);
    return ({ room, address, marks }) =>
      room === "" && ((address === name && marks.has(other)) || (address === other && marks.has(name)));
  }
}
