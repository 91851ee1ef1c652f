// One session is run three times. What it gives with a release's programs on that release's services is the measure.
import { beforeAll, describe, expect, test } from "@jest/globals";
import { startCluster } from "../support/cluster.ts";
import { scratchFolders } from "../support/scratch.ts";
import { type Build, current, released } from "./builds.ts";
import { factsOfSession } from "./session.ts";

const SESSION_MS = 240_000;
const newFolder = scratchFolders();

async function factsOf(programs: Build, services: Build): Promise<Set<string>> {
  const cluster = await startCluster({ main: services.main });
  return factsOfSession(programs, cluster, newFolder()).finally(cluster.stop);
}

describe.each(released)("every key, type and exit code of release $version", (release) => {
  let then: Set<string>;
  const lostWith = async (programs: Build) => {
    const now = await factsOf(programs, current);
    return [...then].filter((fact) => !now.has(fact));
  };

  beforeAll(async () => {
    then = await factsOf(release, release);
  }, SESSION_MS);

  test(
    "is kept when its client, agent, command and MCP servers use today's services",
    async () => expect(await lostWith(release)).toEqual([]),
    SESSION_MS,
  );

  test("is kept by today's", async () => expect(await lostWith(current)).toEqual([]), SESSION_MS);
});
