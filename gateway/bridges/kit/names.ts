import { createHash } from "node:crypto";

const LONGEST_NAME = 128;
const LONGEST_TEXT = 255;

/**
 * Another system's name as a device id or a function name. One that has to be changed gets a hash of the original, so
 * that `Küche` and `Kuche` stay apart.
 */
export function safeName(name: string): string {
  const safe = name
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .replace(/[^\w.-]+/g, "-")
    .replace(/^[^A-Za-z0-9]+/, "")
    .slice(0, LONGEST_NAME);
  if (safe === name && safe !== "") return safe;
  const hash = createHash("sha256").update(name).digest("hex").slice(0, 8);
  return safe === "" ? hash : `${safe.replace(/-+$/, "")}-${hash}`;
}

/** Another system's text as a label or a description. Nothing if it is not text, or is empty. */
export function cleanText(text: unknown, longest = LONGEST_TEXT): string | undefined {
  if (typeof text !== "string") return undefined;
  return (
    text
      .slice(0, longest)
      .replace(/[\p{Cc}\p{Cs}]+/gu, " ")
      .trim() || undefined
  );
}

/** The entries that are text, cleaned. */
export function cleanTexts(record: Record<string, unknown>): Record<string, string> {
  const entries = Object.entries(record).map(([key, text]) => [key, cleanText(text)]);
  return Object.fromEntries(entries.filter(([, text]) => text !== undefined)) as Record<string, string>;
}
