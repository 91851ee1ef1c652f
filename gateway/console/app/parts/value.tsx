import type { JSX } from "preact";
import { type Binary, sizeOf, swapBinaries } from "../../../../core/binary.ts";
import { stringifyJson } from "../../../../core/json.ts";
import { brief } from "../lib/format.ts";

const MOST_IMAGES = 8;
const LONGEST_TEXT = 50_000;

/** Any JSON from a device, as text, with its images. An image cannot run a script, not even an SVG. */
export function Value({ of, short = false }: { of: unknown; short?: boolean }): JSX.Element {
  const images: Binary[] = [];
  const rest = swapBinaries(of, (found) => {
    if (found.media_type.startsWith("image/") && images.length < MOST_IMAGES) images.push(found);
    return { bytes: sizeOf(found) };
  });
  return (
    <div class={short ? "value short" : "value"}>
      {images.map(({ media_type, base64 }, at) => (
        <img key={at} src={`data:${media_type.split(";")[0]};base64,${base64}`} alt="From the device" />
      ))}
      {short ? (
        <code>{brief(rest)}</code>
      ) : (
        <pre>{brief(typeof rest === "string" ? rest : stringifyJson(rest, 2), LONGEST_TEXT)}</pre>
      )}
    </div>
  );
}
