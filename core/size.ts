import { FleetError, quote } from "./errors.ts";

const UNITS = ["B", "KB", "MB", "GB", "TB"];
const SIZE = /^(\d+(?:\.\d+)?) ?(?:([KMGT])i?B?|B)$/i;

/** Reads a size such as `500MB` or `20Gi` as bytes. Each unit is 1024 times the one before. */
export function parseSize(text: string): number {
  const [, amount, prefix = ""] = SIZE.exec(text.trim()) ?? [];
  const bytes = Math.round(Number(amount) * 1024 ** UNITS.indexOf(`${prefix.toUpperCase()}B`));
  if (Number.isSafeInteger(bytes)) return bytes;
  throw new FleetError("invalid_argument", `${quote(text)} is not a size. Give a number with a unit: 500MB, 20GB.`);
}

export function formatSize(bytes: number): string {
  const power = Math.min(UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${UNITS[power]}`;
}
