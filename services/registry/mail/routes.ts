import type { MessageInitShape } from "@bufbuild/protobuf";
import { checkDeviceId } from "../../../core/declaration.ts";
import { readRoom } from "../../../core/mail/content.ts";
import type { Letter } from "../../../core/mail/mail-index.ts";
import type { RoomMember } from "../../../proto/gen/fleetcall/store/v1/messages_pb.ts";
import { MessageService, type RoomSchema } from "../../../proto/gen/fleetcall/v1/messages_pb.ts";
import { type Route, streaming, unary } from "../../server/api.ts";
import { untilStopping } from "../../server/streams.ts";
import type { Platform } from "../../service.ts";
import { Addresses, type Correspondent, noSuchMessage } from "./addresses.ts";
import { History } from "./history.ts";
import { acknowledge, readInbox } from "./inbox.ts";
import type { PostOffice, PostOffices } from "./post-office.ts";
import { PublicKeys } from "./public-keys.ts";
import { isAmong, Rooms } from "./rooms.ts";
import { Sender } from "./sender.ts";

const { method } = MessageService;

const unreadIn = ({ index }: PostOffice, name: string, room: string): Letter[] =>
  [...index.unread(name)].filter((letter) => letter.room === room);

function roomRow(
  office: PostOffice,
  who: Correspondent,
  room: string,
  members: RoomMember[],
): MessageInitShape<typeof RoomSchema> {
  const joined = isAmong(members, who);
  return { room, members: members.length, joined, unread: joined ? unreadIn(office, who.name, room).length : 0 };
}

function roomRoutes({ fleet, audit }: Platform, offices: PostOffices, addresses: Addresses, rooms: Rooms): Route[] {
  return [
    ...(
      [
        [method.joinRoom, "join"],
        [method.leaveRoom, "leave"],
      ] as const
    ).map(([rpc, verb]) =>
      unary(rpc as typeof method.joinRoom, async (request, { principal }) => {
        const [who, room] = [addresses.correspondent(principal, request.inbox), readRoom(request.room)];
        const office = await offices.current(principal.tenant);
        const members = await rooms[verb](who, room);
        audit.record(principal, { action: `${verb}_room`, subject: room, selector: request.inbox });
        // Leaving must not show a room that the token could not have joined.
        const hidden = verb === "leave" && principal.grants.narrowed;
        return { room: roomRow(office, who, room, hidden ? [] : members) };
      }),
    ),

    unary(method.listRooms, async ({ inbox }, { principal }) => {
      const who = addresses.correspondent(principal, inbox);
      const [office, records] = await Promise.all([offices.current(principal.tenant), rooms.list(who)]);
      return { rooms: records.map(({ room, members }) => roomRow(office, who, room, members)) };
    }),

    unary(method.listMembers, async (request, { principal }) => {
      const [who, room] = [addresses.correspondent(principal, request.inbox), readRoom(request.room)];
      const [office, all] = await Promise.all([offices.current(principal.tenant), rooms.enter(who, room)]);
      const members = all
        .filter(({ name }) => name === who.name || addresses.sees(principal, name))
        .map(({ name, joinedAtMs }) => {
          const unread = unreadIn(office, name, room);
          const cursor = office.cursorAt(office.placeBefore(unread[0], office.place, office.place));
          return {
            name,
            joinedAtMs,
            online: fleet.copy.get(principal.tenant, name)?.online,
            unread: unread.length,
            cursor,
          };
        });
      return { room, members };
    }),
  ];
}

function keyRoutes(platform: Platform, offices: PostOffices, addresses: Addresses, sender: Sender): Route[] {
  const keys = new PublicKeys(platform, addresses);
  return [
    unary(method.resolveRecipients, async (request, { principal }) => {
      const who = addresses.correspondent(principal, request.inbox);
      const [office, own] = await Promise.all([offices.current(principal.tenant), keys.own(who)]);
      const from = principal.name;
      const delivery = await sender.deliveryOfSealed(office.index, who, request);
      if (!delivery) return { from, sender: own, alreadySent: true };
      const { room, answered } = delivery;
      const recipients = await keys.ofRecipients(who, delivery.recipients);
      const reply = answered && { threadId: answered.thread, answered: await office.open(answered) };
      return { from, sender: own, room, recipients, ...reply };
    }),

    unary(method.publishKey, async (request, { principal }) => ({
      key: await keys.publish(addresses.correspondent(principal, request.inbox), request),
    })),

    unary(method.getKeys, async ({ inbox, names }, { principal }) => {
      const who = addresses.correspondent(principal, inbox);
      names.forEach(checkDeviceId);
      const others = names.length === 0 ? [] : await keys.visible(who, names, await offices.of(principal.tenant));
      return { own: await keys.own(who), keys: others };
    }),
  ];
}

export function messageRoutes(platform: Platform, offices: PostOffices): Route[] {
  const addresses = new Addresses(platform);
  const rooms = new Rooms(platform, addresses);
  const sender = new Sender(platform, addresses, rooms);
  const history = new History(platform, rooms);
  return [
    unary(method.sendMessage, async (request, { principal }) => {
      const who = addresses.correspondent(principal, request.inbox);
      const office = await offices.of(principal.tenant);
      const letter = await sender.send(office, who, request);
      const { id: messageId, thread: threadId, sentAtMs } = letter;
      return { messageId, threadId, sentAtMs, receipts: office.index.receiptsOf(letter) };
    }),

    streaming(method.readInbox, async function* (request, { principal, signal }) {
      const who = addresses.correspondent(principal, request.inbox);
      const office = await offices.current(principal.tenant);
      yield* untilStopping(platform, signal, (limit) => readInbox(platform, office, who, request, limit));
    }),

    unary(method.acknowledgeMessages, async (request, { principal }) => {
      const who = addresses.correspondent(principal, request.inbox);
      const office = await offices.of(principal.tenant);
      await acknowledge(office, who, request);
      return { unread: office.index.unread(who.name).size };
    }),

    unary(method.getReceipts, async ({ messageId, inbox }, { principal }) => {
      const { name, readsAll } = addresses.correspondent(principal, inbox);
      const { index } = await offices.current(principal.tenant);
      const letter = index.get(messageId);
      if (!letter || !(readsAll || [letter.from, letter.address].includes(name))) throw noSuchMessage(messageId);
      return { receipts: index.receiptsOf(letter) };
    }),

    streaming(method.readHistory, async function* (request, { principal, signal }) {
      const who = addresses.correspondent(principal, request.inbox);
      const office = await offices.current(principal.tenant);
      yield* untilStopping(platform, signal, (limit) => history.read(office, who, request, limit));
    }),

    ...keyRoutes(platform, offices, addresses, sender),
    ...roomRoutes(platform, offices, addresses, rooms),
  ];
}
