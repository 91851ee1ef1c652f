import { afterEach } from "@jest/globals";
import { type Device, startDevice } from "fleetcall/edge";
import type { BrowserContextOptions, Page } from "playwright-core";
import { NARROW, sees, useBrowser, WIDE } from "./browser.ts";
import { useLocalSystem } from "./system.ts";

export const WIDTHS = [
  { width: "wide", viewport: WIDE },
  { width: "narrow", viewport: NARROW },
];

/** Call at the top of a test file whose tests run once at each width. A test's devices go offline after it. */
export function useConsole() {
  const devices: Device[] = [];
  afterEach(() => Promise.all(devices.splice(0).map((device) => device.stop())));
  const system = useLocalSystem();
  const open = useBrowser();
  return {
    system,
    async device(definition): Promise<Device> {
      const device = await startDevice(definition, { ...system.connection, onConnection() {} });
      devices.push(device);
      return device;
    },
    async visit(path: string, options: BrowserContextOptions): Promise<Page> {
      const page = await open((await system.fleet.access.invite({ role: "admin" })).link, options);
      await sees(page, "Stop all");
      await page.goto(`${system.gateway}/#/${path}`);
      return page;
    },
  };
}
