import { printNote } from "../output/print.ts";

/** Hears of a likely mistake that does not stop a file from loading. */
export type Warn = (warning: string) => void;

export const printWarning: Warn = (warning) => printNote(`warning: ${warning}`);
