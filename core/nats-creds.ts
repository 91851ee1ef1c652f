/** The NATS client cannot read a `.creds` file with CRLF, with spaces around a line, or without a last line end. */
export function tidyCreds(text: string): Uint8Array {
  return new TextEncoder().encode(
    text
      .split("\n")
      .map((line) => `${line.trim()}\n`)
      .join(""),
  );
}
