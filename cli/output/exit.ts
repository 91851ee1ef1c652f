import type { FleetError } from "../../core/errors.ts";

/** The exit codes of docs/cli.md. */
export const EXIT = { done: 0, refused: 1, usage: 2, partial: 3, nothing: 4, interrupted: 130 } as const;

export function exitCodeOf({ code }: FleetError): number {
  return code === "no_match" || code === "device_offline" ? EXIT.nothing : EXIT.refused;
}

/** Resolves once a slow reader has taken all of the output. */
export async function outputFlushed(): Promise<void> {
  await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write("", done))));
}

/** Ends the process whatever is still open, but only after its output. */
export async function exitWhenFlushed(code: number): Promise<never> {
  process.exitCode = code;
  await outputFlushed();
  process.exit();
}
