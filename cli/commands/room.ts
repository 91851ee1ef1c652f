import type { Command } from "commander";
import type { InboxOptions, Rooms } from "../../client/index.ts";
import { addSpeakerFlags, inboxFlag, runAs, type SpeakerFlags } from "../agents/speaker.ts";
import { describeMessage } from "../output/mail.ts";
import { printResult } from "../output/print.ts";
import { formatTable } from "../output/table.ts";
import { counted } from "../output/text.ts";
import { describeSecond, paragraphs } from "../output/values.ts";

const yesOrNo = (value: boolean): string => (value ? "yes" : "no");

export function register(program: Command): void {
  const parent = program.command("room").description("join, leave or list rooms; write to one with send '#ROOM'");
  const add = <Result>(
    usage: string,
    description: string,
    call: (rooms: Rooms, room: string, options: InboxOptions) => Promise<Result>,
    describe: (result: Result) => string,
  ): void => {
    const command = addSpeakerFlags(parent.command(usage).description(description).addOption(inboxFlag()));
    command.action(() => {
      const flags = command.opts<SpeakerFlags>();
      return runAs("other", flags, async ({ rooms }) =>
        printResult(flags, await call(rooms, command.args[0] ?? "", { inbox: flags.inbox }), describe),
      );
    });
  };

  add(
    "join <ROOM>",
    "join a room, which makes it if it is new",
    (rooms, room, options) => rooms.join(room, options),
    ({ room, members, history }) =>
      paragraphs(...history.map(describeMessage), `Joined ${room}, which has ${counted(members, "member")}.`),
  );
  add(
    "leave <ROOM>",
    "leave a room",
    (rooms, room, options) => rooms.leave(room, options),
    ({ room }) => `Left ${room}.`,
  );
  add(
    "list",
    "list the rooms",
    (rooms, _, options) => rooms.list(options),
    ({ rooms }) => {
      const rows = rooms.map(({ room, members, joined, unread }) => [room, members, yesOrNo(joined), unread]);
      return rows.length > 0 ? formatTable(["room", "members", "joined", "unread"], rows) : "There are no rooms.";
    },
  );
  add(
    "members <ROOM>",
    "list a room's members",
    (rooms, room, options) => rooms.members(room, options),
    ({ members }) => {
      const rows = members.map(({ name, online, joined_at, unread }) => [
        name,
        yesOrNo(online),
        describeSecond(joined_at),
        unread,
      ]);
      return formatTable(["name", "online", "joined", "unread"], rows);
    },
  );
}
