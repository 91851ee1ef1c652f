// A task is an operation under another name. Nothing is kept here, so any gateway can answer for it.
import type { CallToolResult } from "@modelcontextprotocol/server";
import {
  type CreateTaskParams,
  type DetailedTask,
  type Task,
  TasksExtension,
  type TaskStore,
} from "@modelcontextprotocol/server/ext/tasks";
import type { Fleet, OperationDetails } from "../../client/index.ts";
import { systemClock } from "../../core/clock.ts";
import { FleetError } from "../../core/errors.ts";
import { isCorrelationId } from "../../core/operation/ids.ts";
import { Images } from "../tools/images.ts";
import type { ToolDeclaration } from "../tools/tool.ts";
import { throwAsRpcError } from "./errors.ts";
import type { Surroundings } from "./surroundings.ts";
import { toCallToolResult } from "./tool-results.ts";

const POLL_MS = 1000;

export const taskIdOf = (tool: string, correlationId: string): string => `${tool}.${correlationId}`;

interface Found {
  readonly fleet: Fleet;
  readonly resume: NonNullable<ToolDeclaration["resume"]>;
  readonly operation: OperationDetails;
}

function statusMessageOf({ correlation_id, counts, awaiting_approval }: OperationDetails): string {
  const outcomes = Object.entries(counts).map(([outcome, count]) => `${count} ${outcome}`);
  const standing = awaiting_approval ? "It waits for a person's approval" : `Targets: ${outcomes.join(", ")}`;
  return `${standing}. await_replies has each outcome, under ${correlation_id}.`;
}

function taskOf(taskId: string, operation: OperationDetails): Task & { status: "working" } {
  const createdAtMs = operation.created_at * 1000;
  return {
    taskId,
    status: "working",
    statusMessage: statusMessageOf(operation),
    createdAt: new Date(createdAtMs).toISOString(),
    lastUpdatedAt: new Date(Math.max(createdAtMs, systemClock.now())).toISOString(),
    // It lasts as long as the control plane keeps operations, which an agent's token cannot find out.
    ttlMs: null,
    pollIntervalMs: POLL_MS,
  };
}

class OperationTasks implements TaskStore {
  constructor(private readonly surroundings: Pick<Surroundings, "tools" | "fleet">) {}

  async create({ context }: CreateTaskParams): Promise<Task> {
    const taskId = String(context?.taskId);
    const found = await this.find(taskId);
    if (!found) throw new FleetError("not_found", "The operation is not stored.");
    return taskOf(taskId, found.operation);
  }

  async get(taskId: string): Promise<DetailedTask | undefined> {
    const found = await this.find(taskId);
    if (!found) return undefined;
    const task = taskOf(taskId, found.operation);
    const { done, cancelled, candidates, counts } = found.operation;
    if (!done) return task;
    if (cancelled && counts.succeeded !== candidates) return { ...task, status: "cancelled" };
    return { ...task, status: "completed", result: await this.resultOf(found) };
  }

  /** No task asks for input. An approval is not the caller's to give. */
  async update(taskId: string): Promise<boolean> {
    return (await this.find(taskId)) !== undefined;
  }

  async cancel(taskId: string): Promise<boolean> {
    const found = await this.find(taskId);
    if (found && !found.operation.done) await found.fleet.cancel(found.operation.correlation_id).catch(throwAsRpcError);
    return found !== undefined;
  }

  private async resultOf({ fleet, resume, operation }: Found): Promise<CallToolResult> {
    const images = new Images();
    return toCallToolResult(await resume(operation.correlation_id, { fleet, images }).catch(throwAsRpcError), images);
  }

  private async find(taskId: string): Promise<Found | undefined> {
    const [name, correlationId = "", more] = taskId.split(".");
    const resume = this.surroundings.tools.find((tool) => tool.name === name)?.resume;
    if (!resume || !isCorrelationId(correlationId) || more !== undefined) return undefined;
    try {
      const fleet = await this.surroundings.fleet();
      const [operation, asker] = await Promise.all([fleet.getOperation(correlationId), fleet.access.whoami()]);
      return operation.caller === asker.name ? { fleet, resume, operation } : undefined;
    } catch (error) {
      return error instanceof FleetError && error.code === "not_found" ? undefined : throwAsRpcError(error);
    }
  }
}

export const operationTasks = (surroundings: Surroundings): TasksExtension =>
  new TasksExtension(new OperationTasks(surroundings));
