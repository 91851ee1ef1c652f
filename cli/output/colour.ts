const CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const;

export type Colour = keyof typeof CODES;

/** Colours text that is bound for `stream`, if that is a terminal and `NO_COLOR` is not set. */
export function paint(colour: Colour, text: string, stream: NodeJS.WriteStream = process.stdout): string {
  const wanted = stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== "dumb";
  return wanted && text !== "" ? `\x1b[${CODES[colour]}m${text}\x1b[0m` : text;
}
