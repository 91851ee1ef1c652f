// Reads a command line that is still being typed.
import type { Command, Option } from "commander";

/** A word is made of quoted parts, escaped characters and plain ones. The last quote may be open. */
const WORD = /(?:'[^']*'?|"(?:\\.|[^"\\])*"?|\\.?|[^\s'"\\])+/gs;
const PART = /'([^']*)'?|"((?:\\.|[^"\\])*)"?|\\(.?)/gs;

/** The words after the program's name, without their quotes. The last is the one being typed, and may be empty. */
export function wordsOf(line: string): string[] {
  // A stand-in for the cursor, so that there is a last word even after a space.
  const words = Array.from(`${line.replaceAll("\\\n", "")}\0`.match(WORD) ?? [], (word) =>
    word.replace(PART, (_, single?: string, double?: string, escaped?: string) => single ?? double ?? escaped ?? ""),
  );
  return words.slice(1).map((word) => word.replace("\0", ""));
}

/** Where the cursor is. */
export interface Place {
  command: Command;
  /** Such as `device show`. */
  path: string;
  /** The command's arguments so far. */
  args: string[];
  /** The values of each flag so far, by its long name. */
  flags: Map<string, string[]>;
  /** The flag whose value comes next. */
  option?: Option;
  /** Whether `--` has ended the flags. */
  literal: boolean;
}

export const optionOf = (command: Command, flag: string): Option | undefined =>
  command.options.find(({ long, short }) => flag === long || flag === short);

/** Follows the finished words through the program. */
export function placeAfter(program: Command, words: readonly string[]): Place {
  const place: Place = { command: program, path: "", args: [], flags: new Map(), literal: false };
  const note = (flag: string, value: string): void =>
    void place.flags.set(flag, [...(place.flags.get(flag) ?? []), value]);
  for (const word of words) {
    const subcommand = place.args.length === 0 && place.command.commands.find((each) => each.name() === word);
    if (place.option) {
      note(place.option.long!, word);
      place.option = undefined;
    } else if (place.literal) place.args.push(word);
    else if (word === "--") place.literal = true;
    else if (word.startsWith("-")) {
      const [flag = "", value] = word.split(/=(.*)/s);
      const option = optionOf(place.command, flag);
      if (value !== undefined) note(flag, value);
      else if (option?.required) place.option = option;
    } else if (subcommand) Object.assign(place, { command: subcommand, path: `${place.path} ${word}`.trim() });
    else place.args.push(word);
  }
  return place;
}
