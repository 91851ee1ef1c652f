/** A word as a POSIX shell needs it typed. */
export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** A `fleetcall` command, in the lines in which it is shown. */
export type CommandLines = readonly (readonly string[])[];

/** A command as it is typed. `indent` goes before each line but the first. */
export function typed(lines: CommandLines, indent: string): string {
  return `fleetcall ${lines.map((words) => words.map(shellWord).join(" ")).join(` \\\n${indent}`)}`;
}
