import { create } from "@bufbuild/protobuf";
import { FleetError } from "../../../core/errors.ts";
import { compareText } from "../../../core/fleet/order.ts";
import { checkFormat, STORE_FORMAT } from "../../../core/format.ts";
import { checkLimit } from "../../../core/limits.ts";
import { decode, encode } from "../../../core/wire.ts";
import {
  type RoomMember,
  RoomMemberSchema,
  type RoomRecord,
  RoomRecordSchema,
} from "../../../proto/gen/fleetcall/store/v1/messages_pb.ts";
import type { Stored } from "../../store/bucket.ts";
import { bucketKey } from "../../bus/subjects.ts";
import type { Platform } from "../../service.ts";
import type { Addresses, Correspondent } from "./addresses.ts";

const recordIn = ({ value }: Stored): RoomRecord => checkFormat(decode(RoomRecordSchema, value), "A room");
const membersIn = (stored: Stored | undefined): RoomMember[] => (stored ? recordIn(stored).members : []);

export const isAmong = (members: readonly RoomMember[], { name }: Correspondent): boolean =>
  members.some((member) => member.name === name);

/** Who is in which room. Rooms are named with their `#`. */
export class Rooms {
  constructor(
    private readonly platform: Platform,
    private readonly addresses: Addresses,
  ) {}

  async members({ principal }: Correspondent, room: string): Promise<RoomMember[]> {
    return membersIn(await this.platform.store.rooms.get(bucketKey(principal.tenant, room)));
  }

  /** Refuses all but members and admins. */
  async enter(who: Correspondent, room: string): Promise<RoomMember[]> {
    const members = await this.members(who, room);
    if (who.readsAll || isAmong(members, who)) return members;
    throw who.principal.denial(`use ${room} without being in it. Join it first`);
  }

  /** Those that it is in, or could join. */
  async list(who: Correspondent): Promise<RoomRecord[]> {
    const rooms = await this.all(who.principal.tenant);
    return rooms
      .filter(({ members }) => isAmong(members, who) || this.mayJoin(who, members))
      .sort((one, other) => compareText(one.room, other.room));
  }

  join(who: Correspondent, room: string): Promise<RoomMember[]> {
    const { clock, settings } = this.platform;
    return this.change(who, room, async (members) => {
      if (isAmong(members, who)) return undefined;
      if (!this.mayJoin(who, members)) throw who.principal.denial(`join ${room}: it may not write to every member`);
      checkLimit(settings.limits, "roomMembers", members.length + 1);
      if (members.length === 0) checkLimit(settings.limits, "rooms", (await this.all(who.principal.tenant)).length + 1);
      const joined = create(RoomMemberSchema, { name: who.name, joinedAtMs: clock.now() });
      return [...members, joined].sort((one, other) => compareText(one.name, other.name));
    });
  }

  leave(who: Correspondent, room: string): Promise<RoomMember[]> {
    return this.change(who, room, (members) =>
      Promise.resolve(isAmong(members, who) ? members.filter(({ name }) => name !== who.name) : undefined),
    );
  }

  /** The names that a message to a room goes to. */
  async recipients(sender: Correspondent, room: string): Promise<string[]> {
    const members = await this.enter(sender, room);
    if (members.length === 0) throw new FleetError("not_found", `There is no room ${room}. Joining it makes it.`);
    return members.map(({ name }) => name).filter((name) => name !== sender.name);
  }

  /** A room must not be a way round a grant. Whoever joins later chooses to hear from those who are there. */
  private mayJoin({ principal }: Correspondent, members: readonly RoomMember[]): boolean {
    return members.every(({ name }) => this.addresses.mayWrite(principal, name));
  }

  private async all(tenant: string): Promise<RoomRecord[]> {
    const rooms = await this.platform.store.rooms.all(tenant);
    return Array.from(rooms.values(), recordIn).filter(({ members }) => members.length > 0);
  }

  private async change(
    { principal }: Correspondent,
    room: string,
    changed: (members: RoomMember[]) => Promise<RoomMember[] | undefined>,
  ): Promise<RoomMember[]> {
    const { rooms } = this.platform.store;
    const stored = await rooms.update(bucketKey(principal.tenant, room), async (earlier) => {
      const members = await changed(membersIn(earlier));
      return members && encode(RoomRecordSchema, { format: STORE_FORMAT, room, members });
    });
    const members = membersIn(stored);
    // An empty room that stays behind counts for nothing.
    if (stored && members.length === 0) await rooms.remove(stored.key, stored.revision).catch(() => {});
    return members;
  }
}
