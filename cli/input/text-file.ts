import { createReadStream } from "node:fs";
import { FleetError, messageOf, quote } from "../../core/errors.ts";

const DEFAULT_MAX_BYTES = 64 * 1024 * 1024;

const PROBLEMS: Record<string, string> = {
  ENOENT: "there is no such file. Check the path",
  ENOTDIR: "there is no such file. Check the path",
  EISDIR: "it is a folder. Name a file",
  EACCES: "you may not read it. Check its permissions",
};

/** Without a byte order mark, UTF-16 shows in its zero bytes: UTF-8 text has none. */
export function encodingOf(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return "utf-16le";
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return "utf-16be";
  const firstZero = bytes.indexOf(0);
  if (firstZero < 0) return "utf-8";
  return firstZero % 2 === 0 ? "utf-16be" : "utf-16le";
}

function decode(bytes: Uint8Array, name: string): string {
  const undecodable = new FleetError(
    "invalid_argument",
    `Cannot read ${name}: it is not UTF-8 or UTF-16 text. Save it as UTF-8.`,
  );
  let text: string;
  try {
    text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    throw undecodable;
  }
  if (text.includes("\0")) throw undecodable;
  return text.replace(/^\uFEFF+/, "").replace(/\r\n?/g, "\n");
}

/** Reads a stream to its end as `readTextFile` reads a file. `name` names it in an error. */
export async function readTextStream(
  stream: AsyncIterable<Buffer>,
  name: string,
  maxBytes = DEFAULT_MAX_BYTES,
): Promise<string> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of stream) {
      size += chunk.length;
      if (size > maxBytes) break;
      chunks.push(chunk);
    }
  } catch (cause) {
    const problem = PROBLEMS[(cause as NodeJS.ErrnoException).code ?? ""] ?? messageOf(cause);
    throw new FleetError("invalid_argument", `Cannot read ${name}: ${problem}.`, {}, { cause });
  }
  if (size > maxBytes)
    throw new FleetError("limit_exceeded", `Cannot read ${name}: it is larger than ${maxBytes} bytes.`);
  return decode(Buffer.concat(chunks), name);
}

/** Reads a file as people save it: UTF-8 or UTF-16, with or without a byte order mark. Every line ends in `\n`. */
export function readTextFile(path: string, maxBytes?: number): Promise<string> {
  return readTextStream(createReadStream(path), quote(path, 300), maxBytes);
}

/** What a Markdown code block holds, on the same lines, if the text is one such block. Models and chats hand files over so. */
export function withoutCodeFence(text: string): string {
  const [opening] = /^\s*```\w* *\n/.exec(text) ?? [];
  const trimmed = text.trimEnd();
  if (!opening || !trimmed.endsWith("\n```")) return text;
  return opening.replace(/.+/g, "") + trimmed.slice(opening.length, -"```".length);
}

export const lineAt = (text: string, offset: number): number => text.slice(0, offset).split("\n").length;
