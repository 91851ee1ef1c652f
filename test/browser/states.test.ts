import { afterAll, expect, jest, test } from "@jest/globals";
import { type Cluster, startCluster } from "../support/cluster.ts";
import { addGateway } from "../support/mcp.ts";
import { storeRecords } from "../support/records.ts";
import { counts, photograph, press, sees, useBrowser } from "./browser.ts";

jest.setTimeout(180_000);
const open = useBrowser();
let cluster: Cluster;
afterAll(() => cluster?.stop());

test("the console says when it is empty or disconnected, and draws only a window on 10,000 devices", async () => {
  cluster = await startCluster();
  const gateway = await addGateway(cluster);
  const page = await open(gateway.url);
  await page.getByLabel("Token").fill("fc_wrong");
  await press(page, "Sign in");
  await sees(page, "does not know the token");
  await page.getByLabel("Token").fill(cluster.token);
  await press(page, "Sign in");
  await sees(page, "No devices yet");
  await photograph(page, "empty");

  await gateway.kill();
  await sees(page, "Disconnected.");
  await photograph(page, "disconnected");
  await cluster.registries[0].kill();
  await storeRecords(cluster.nats.urls, 10_000);
  await Promise.all([gateway.start(), cluster.registries[0].start()]);
  await sees(page, "10,000 devices");
  await counts(page, ".banner", 0);

  await page.locator(".rows").evaluate((rows) => rows.scrollTo(0, rows.scrollHeight));
  await sees(page, "unit-9999");
  expect(await page.locator(".rows li").count()).toBeLessThanOrEqual(40);
  await photograph(page, "large-fleet");

  await page.getByLabel("Search").fill("unit");
  await press(page, "Call these…");
  await sees(page, "10,000 matches, which are too many to name");
  await page.getByLabel("Search").fill("unit-9999");
  await sees(page, /^1 device$/);
});
