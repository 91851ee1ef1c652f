import type { JSX } from "preact";
import { type Binary, sizeOf, swapBinaries } from "../../../../core/binary.ts";
import { isJsonObject, stringifyJson } from "../../../../core/json.ts";
import { brief } from "../lib/format.ts";

const MOST_IMAGES = 8;
const LONGEST_TEXT = 50_000;
const MOST_TEXTS = 8;

const hasLines = (value: unknown): value is string => typeof value === "string" && value.includes("\n");

/** Moves texts of several lines, such as a command's `stdout`, into `texts`, since JSON would write each as one line. */
function withoutLines(value: unknown, path: string, texts: [path: string, text: string][]): unknown {
  if (hasLines(value) && texts.length < MOST_TEXTS) return void texts.push([path, value]);
  if (Array.isArray(value))
    return value.map((item: unknown, at) => withoutLines(item, `${path}[${at}]`, texts) ?? (item && "…"));
  if (!isJsonObject(value)) return value;
  const inner = (key: string): string => (path ? `${path}.${key}` : key);
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withoutLines(item, inner(key), texts)]));
}

/** Any JSON from a device, as text, with its images. An image cannot run a script, not even an SVG. */
export function Value({ of, short = false }: { of: unknown; short?: boolean }): JSX.Element {
  const images: Binary[] = [];
  const texts: [string, string][] = [];
  const plain = swapBinaries(of, (found) => {
    if (found.media_type.startsWith("image/") && images.length < MOST_IMAGES) images.push(found);
    return { bytes: sizeOf(found) };
  });
  const rest = withoutLines(plain, "", texts);
  const hasRest = texts.length === 0 || (rest !== undefined && stringifyJson(rest) !== "{}");
  return (
    <div class={short ? "value short" : "value"}>
      {images.map(({ media_type, base64 }, at) => (
        <img key={at} src={`data:${media_type.split(";")[0]};base64,${base64}`} alt="From the device" />
      ))}
      {texts.map(([path, text]) => (
        <div key={path}>
          {path && <small class="muted">{brief(path)}</small>}
          <pre>{brief(text, LONGEST_TEXT)}</pre>
        </div>
      ))}
      {hasRest &&
        (short ? (
          <code>{brief(rest)}</code>
        ) : (
          <pre>{brief(typeof rest === "string" ? rest : stringifyJson(rest, 2), LONGEST_TEXT)}</pre>
        ))}
    </div>
  );
}
