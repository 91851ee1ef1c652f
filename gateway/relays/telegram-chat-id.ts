import type { Logger } from "pino";
import type { Cursors } from "./cursors.ts";

/** A plain group's id is between this and zero. */
const SUPERGROUP_IDS_BELOW = -1e12;

/** The id of the relay's chat. It changes once if the chat is a group that becomes a supergroup. */
export class TelegramChatId {
  /** Has the given id in it, so that a relay that is given another chat does not go on writing to this one. */
  private readonly savedAs: string;
  private supergroup: string | undefined;

  constructor(
    /** As in `--chat`. */
    private readonly given: string,
    private readonly cursors: Cursors,
    private readonly log: Logger,
  ) {
    this.savedAs = `telegram chat ${given}`;
    this.supergroup = cursors.read(this.savedAs)?.cursor;
  }

  get current(): string {
    return this.supergroup ?? this.given;
  }

  get mayMigrate(): boolean {
    return this.supergroup === undefined && Number(this.given) < 0 && Number(this.given) > SUPERGROUP_IDS_BELOW;
  }

  /** The old id still counts, because what was written before the migration can be read after it. */
  matches({ id, username }: { id: number; username?: string }): boolean {
    return [this.given, this.current].includes(String(id)) || (!!username && this.given === `@${username}`);
  }

  /** Ignores the migration of any other chat that the bot is in. */
  migrate(from: string, to: string): void {
    if (!this.mayMigrate || from !== this.given || to === from) return;
    this.cursors.write(this.savedAs, { cursor: to });
    this.supergroup = to;
    this.log.info({ from, to }, "following the group to its supergroup; --chat can stay as it is");
  }
}
