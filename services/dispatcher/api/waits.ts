import { FleetError } from "../../../core/errors.ts";
import { timeLimit } from "../../../core/time-limit.ts";
import { stoppingError } from "../../server/streams.ts";
import type { Platform } from "../../service.ts";
import type { OperationReader } from "../../operations/reader.ts";
import { mayHaveStarted } from "../operations/starter.ts";
import type { Report } from "../../operations/reports.ts";

export interface Watch {
  timeoutMs?: number | undefined;
  until?: number | undefined;
  cursor: string;
}

/** Streams an operation's reports, and closes the reader. */
export async function* watchReports(
  platform: Platform,
  reader: OperationReader,
  { timeoutMs = Infinity, until, cursor }: Watch,
  signal: AbortSignal,
): AsyncGenerator<{ report: Report }> {
  const { clock, stopping } = platform;
  // Only this dispatcher can finish a wait that is not stored, so that one outlasts the start of a shutdown.
  const limit = timeLimit(clock, timeoutMs, signal, ...(reader.restsOnStorage ? [stopping] : []));
  try {
    await reader.seek(cursor, signal);
    for await (const report of reader.watch({ signal: limit.signal, until })) {
      if (reader.restsOnStorage && stopping.aborted && !report.operation?.done) throw stoppingError(platform);
      yield { report };
    }
  } catch (error) {
    // The operation has started, so a failure to read it must not pass for a refusal of the call.
    throw error instanceof FleetError && error.details.sent === false ? mayHaveStarted(reader, error.message) : error;
  } finally {
    limit.release();
    reader.close();
  }
}
