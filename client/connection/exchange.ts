import type { Readable, Writable } from "node:stream";

/** One request and its answer, in either version of HTTP. */
export interface Exchange {
  readonly request: Writable;
  readonly response: Readable;
  /** 0 until the answer begins. */
  readonly status: number;
  readonly contentType: string;
  /** The answer's `content-length`, or 0. */
  readonly announcedBytes: number;
  /** Once `response` has closed: whether all of the answer came. A stream that is cut also ends. */
  readonly whole: boolean;
  readonly failure: unknown;
  /** Whether the server is known not to have taken the request up. */
  readonly unsent: boolean;
  /** Set while a large message is on its way, which would hold up other calls on its connection. */
  bulky: boolean;
  cancel(): void;
}

export const hasType = ({ status, contentType }: Exchange, wanted: string): boolean =>
  status === 200 && contentType === wanted;
