import { type Binary, sizeOf, swapBinaries } from "../../core/binary.ts";

/** The types that models take. */
const SHOWN = /^image\/(png|jpeg|gif|webp)$/;
const MOST_IMAGES = 4;
/** Under the 10 MiB that hosts built on the MCP SDK take in one message. */
const MOST_CHARS = 9 * 2 ** 20;

/** Takes the images out of one answer's results, to be shown beside its text. */
export class Images {
  readonly shown: Binary[] = [];
  private chars = 0;

  /** `image` counts from 1 among those that are shown. */
  takeFrom<Row extends object>(rows: Row[]): Row[] {
    return rows.map((row) => ("result" in row ? { ...row, result: swapBinaries(row.result, this.swap) } : row));
  }

  private readonly swap = (found: Binary): object => {
    if (!SHOWN.test(found.media_type)) return found;
    const size = sizeOf(found);
    const known = this.shown.findIndex(({ base64 }) => base64 === found.base64);
    if (known >= 0) return { size, image: known + 1 };
    if (found.base64.length > MOST_CHARS) return { size, not_shown: "It is too large." };
    if (this.shown.length === MOST_IMAGES || this.chars + found.base64.length > MOST_CHARS) {
      return { size, not_shown: "await_replies with this device_id shows it." };
    }
    this.chars += found.base64.length;
    return { size, image: this.shown.push(found) };
  };
}
