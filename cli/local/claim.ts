// One supervisor a home. Claims are numbered files and the highest counts. Taking over from a dead supervisor means
// creating the next number, which only one contender can do; deleting a stale lock file would let two through.
import { existsSync, linkSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { readHomeFile, unusableHome, writeHomeFile } from "../../client/endpoint/home.ts";
import { askControl, type ControlAddress, type Phase, type Request } from "./control.ts";

export interface Claim {
  /** True if the supervisor before this one did not stop in order. */
  afterCrash: boolean;
  /** False once the claim has been deleted, as it is with its home. */
  isHeld(): boolean;
  release(): void;
}

const pathOf = (home: string, number: number): string => join(home, "run", `${number}.json`);

/** Highest first. */
function claimNumbers(home: string): number[] {
  try {
    const names = readdirSync(join(home, "run")).filter((name) => /^[1-9]\d{0,14}\.json$/.test(name));
    return names.map((name) => parseInt(name, 10)).sort((a, b) => b - a);
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code === "ENOENT") return [];
    throw unusableHome(home, cause);
  }
}

/** The number of the claim that counts, and its holder's address unless it was released. */
function latestClaim(home: string): { number: number; holder?: ControlAddress } {
  const [number] = claimNumbers(home);
  if (number === undefined) return { number: 0 };
  const shape = { pid: "number", port: "number", secret: "string", released: "boolean" } as const;
  const claim = readHomeFile(pathOf(home, number), shape);
  if (claim === undefined) return latestClaim(home);
  return { number, holder: claim.released ? undefined : claim };
}

/** Asks the supervisor of a home, if it has one. */
export async function askSupervisor(home: string, request: Request): Promise<Phase | undefined> {
  const { holder } = latestClaim(home);
  return holder && askControl(holder, request);
}

/** Claims a home for the supervisor at `address`. Gives nothing if another has it. */
export async function claimHome(home: string, address: ControlAddress): Promise<Claim | undefined> {
  const last = latestClaim(home);
  if (last.holder && (await askControl(last.holder, "status"))) return undefined;
  const number = last.number + 1;
  const path = pathOf(home, number);
  try {
    writeHomeFile(path, { ...address, released: false }, linkSync);
  } catch (error) {
    if (latestClaim(home).number >= number) return undefined;
    throw error;
  }
  // A slow contender can create a number that was used and cleared away meanwhile.
  const [highest, ...older] = claimNumbers(home);
  if (highest !== number) return undefined;
  for (const old of older) rmSync(pathOf(home, old), { force: true });

  const isHeld = (): boolean => {
    try {
      return readHomeFile(path, { secret: "string" })?.secret === address.secret;
    } catch {
      return existsSync(path);
    }
  };
  return {
    afterCrash: last.holder !== undefined,
    isHeld,
    release() {
      try {
        if (isHeld()) writeHomeFile(path, { ...address, released: true });
      } catch {
        // On a full disk the claim stays, and the next start treats it as that of a crash.
      }
    },
  };
}
