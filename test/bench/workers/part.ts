// Measures one part. Each has a process of its own, so that none inherits another's heap or compiled code.
import { PARTS } from "../parts.ts";
import { serve } from "../worker.ts";
import type { Plan } from "../workload.ts";

export const served = serve({ measure: (name: string, plan: Plan, install: boolean) => PARTS[name](plan, install) });
export type Part = typeof served;
