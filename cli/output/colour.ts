const CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 } as const;

export type Colour = keyof typeof CODES;

/** Whether `stream` is a terminal that shows colour and `NO_COLOR` is not set, or `FLEETCALL_OUTPUT` asks for colour. */
export function wantsColour(stream: NodeJS.WriteStream = process.stdout): boolean {
  if (process.env.FLEETCALL_OUTPUT === "color") return true;
  return stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== "dumb";
}

/** Colours text that is bound for `stream`, if colour is wanted there. */
export function paint(colour: Colour, text: string, stream?: NodeJS.WriteStream): string {
  return wantsColour(stream) && text !== "" ? `\x1b[${CODES[colour]}m${text}\x1b[0m` : text;
}
