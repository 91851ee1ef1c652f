import { afterAll, afterEach, beforeAll, expect } from "@jest/globals";
import { type Browser, type BrowserContextOptions, chromium, type Locator, type Page } from "playwright-core";
import { until } from "../support/until.ts";

export const WIDE = { width: 1280, height: 800 };
export const NARROW = { width: 390, height: 844 };

/** Every name fails to resolve, so the browser reaches nothing but loopback. */
const FLAGS = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"];

/**
 * Call at the top of a test file. Gives an opener of pages, each in a browser profile of its own. A test fails if one of
 * them throws, breaks its content security policy, asks another origin, or has a token in an address that it asks for.
 */
export function useBrowser() {
  let browser: Browser;
  const faults: string[] = [];
  beforeAll(async () => void (browser = await chromium.launch({ executablePath: process.env.CHROMIUM, args: FLAGS })));
  afterEach(async () => {
    await Promise.all(browser.contexts().map((context) => context.close()));
    expect(faults.splice(0)).toEqual([]);
  });
  afterAll(() => browser?.close());
  return async (
    url: string,
    options: BrowserContextOptions & { prepare?: (page: Page) => Promise<unknown>; mayVisit?: string } = {},
  ) => {
    const page = await (await browser.newContext({ viewport: WIDE, locale: "en-GB", ...options })).newPage();
    page.on("pageerror", (error) => faults.push(String(error.stack)));
    page.on("console", (line) => /Security Policy|Trusted/.test(line.text()) && faults.push(line.text()));
    page.on("request", (request) => {
      const asked = request.url().split("#")[0];
      if (options.mayVisit && asked.startsWith(options.mayVisit)) return;
      if (!asked.startsWith("data:") && (!asked.startsWith(new URL(url).origin) || /fci?_/.test(asked)))
        faults.push(asked);
    });
    await options.prepare?.(page);
    await page.goto(url);
    return page;
  };
}

export const press = (page: Page, name: string | RegExp) => page.getByRole("button", { name, exact: true }).click();
export const sees = (page: Page, text: string | RegExp) => page.getByText(text).first().waitFor();
export const counts = (page: Page, selector: string, count: number) =>
  until(`the page has ${count} of ${selector}`, async () => (await page.locator(selector).count()) === count);

/** Leaves a picture in .cache/screenshots, and fails if the page or its dialog can be scrolled sideways. */
export async function snapshot(page: Page, name: string, fullPage = false): Promise<void> {
  await counts(page, ".loading", 0);
  const width = page.viewportSize().width === NARROW.width ? "narrow" : "wide";
  if (fullPage) await page.evaluate("scrollTo(0, 0)");
  await page.screenshot({ path: `.cache/screenshots/${name}-${width}.png`, fullPage });
  const overflows = await page
    .locator("html, dialog, dialog .question")
    .evaluateAll((boxes) => boxes.some((box) => box.scrollWidth > box.clientWidth));
  expect({ name, width, overflows }).toEqual({ name, width, overflows: false });
}

/** A `snapshot` at each width. */
export async function photograph(page: Page, name: string): Promise<void> {
  const before = page.viewportSize();
  for (const size of [WIDE, NARROW]) {
    await page.setViewportSize(size);
    await snapshot(page, name);
  }
  await page.setViewportSize(before);
}

/** The names and values of the lists of facts in a part of a page. */
export const factsIn = (part: Locator): Promise<Record<string, string>> =>
  part
    .locator(".facts > div")
    .evaluateAll((facts) =>
      Object.fromEntries(facts.map((fact) => [...fact.children].map((each) => each.textContent))),
    );
