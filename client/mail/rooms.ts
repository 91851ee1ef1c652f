import { FleetError } from "../../core/errors.ts";
import { MessageService, type Room } from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import type { Caller } from "../connection/caller.ts";
import { checkName } from "../arguments/checks.ts";
import { required } from "../discovery/discovery.ts";
import { harmless, repeatableChange } from "../connection/plans.ts";
import { checkByRules } from "../arguments/rules.ts";
import type { Messages } from "./messages.ts";
import { INBOX } from "./rules.ts";
import type { Sealing } from "./sealing.ts";
import type * as Types from "./types.ts";

const RECENT = 20;

const roomInfo = ({ room, members, joined, unread }: Room): Types.RoomInfo => ({ room, members, joined, unread });

function requestFor(call: string, room: string, options: Types.InboxOptions): { room: string; inbox?: string } {
  checkName(room, "The room's name");
  checkByRules(call, INBOX, options);
  return { room, inbox: options.inbox };
}

/** What is sent to a room goes to the inbox of each member. A room exists for as long as it has one. */
export class Rooms {
  constructor(
    private readonly caller: Caller,
    private readonly messages: Messages,
    private readonly sealing: Sealing,
  ) {}

  /** Also gives the room's latest messages. */
  async join(room: string, options: Types.InboxOptions = {}): Promise<Types.RoomInfo & { history: Types.Message[] }> {
    const request = requestFor("join", room, options);
    // A member without a key would stop every sealed message to the room.
    if (options.inbox === undefined) await this.sealing.offerKey(options);
    const answer = await this.caller.run(repeatableChange(options), (attempt) =>
      attempt.client(MessageService).joinRoom(request, attempt.options),
    );
    const { messages } = await this.messages.history({ ...options, room, limit: RECENT }).catch((error: unknown) => {
      // It has joined, whatever became of this request.
      if (error instanceof FleetError && error.details.sent === false) error.details.sent = true;
      throw error;
    });
    return { ...roomInfo(required(answer.room)), history: messages };
  }

  async leave(room: string, options: Types.InboxOptions = {}): Promise<Types.RoomInfo> {
    const request = requestFor("leave", room, options);
    const answer = await this.caller.run(repeatableChange(options), (attempt) =>
      attempt.client(MessageService).leaveRoom(request, attempt.options),
    );
    return roomInfo(required(answer.room));
  }

  async list(options: Types.InboxOptions = {}): Promise<{ rooms: Types.RoomInfo[] }> {
    checkByRules("list", INBOX, options);
    const { rooms } = await this.caller.run(harmless(options), (attempt) =>
      attempt.client(MessageService).listRooms({ inbox: options.inbox }, attempt.options),
    );
    return { rooms: rooms.map(roomInfo) };
  }

  async members(
    room: string,
    options: Types.InboxOptions = {},
  ): Promise<{ room: string; members: Types.RoomMember[] }> {
    const request = requestFor("members", room, options);
    const answer = await this.caller.run(harmless(options), (attempt) =>
      attempt.client(MessageService).listMembers(request, attempt.options),
    );
    const members = answer.members.map(({ name, online, joinedAtMs, unread, cursor }) => {
      return { name, online, joined_at: joinedAtMs / 1000, unread, cursor };
    });
    return { room: answer.room, members };
  }
}
