import type { Clock } from "../core/clock.ts";
import { FleetError, quote } from "../core/errors.ts";
import { LAST } from "../core/operation/ids.ts";
import { BroadcastService } from "../proto/gen/fleetcall/v1/broadcast_pb.ts";
import { InvokeService } from "../proto/gen/fleetcall/v1/invoke_pb.ts";
import { RegistryService } from "../proto/gen/fleetcall/v1/registry_pb.ts";
import { RepliesService } from "../proto/gen/fleetcall/v1/replies_pb.ts";
import { type LabelChanges, labelDevices } from "./discovery/labels.ts";
import { awaitAnswer } from "./calls/single-call.ts";
import { Caller } from "./connection/caller.ts";
import { checkName, checkOptions, checkSelector } from "./arguments/checks.ts";
import type { Connector } from "./connection/connector.ts";
import { deviceStatus, discoverResult, labelsResult, required } from "./discovery/discovery.ts";
import type * as Options from "./options.ts";
import { type PayloadReader, payloadReader, writePayload } from "./arguments/payloads.ts";
import * as reports from "./calls/reports.ts";
import { callFields, fallbackDevices, operationSpec, ownDepth, selectorFields, whereFields } from "./calls/requests.ts";
import type * as Json from "./results.ts";
import { eventSource, operationSource, replySource } from "./events/sources.ts";
import { LiveSubscription, type Subscription } from "./events/subscription.ts";
import { awaitOperation, runOperation } from "./calls/waits.ts";
import { Access } from "./access/access.ts";
import { harmless, onlyOnce, randomKey, writing } from "./connection/plans.ts";
import { tracing } from "../core/tracing.ts";
import { type CallStream, LiveCallStream } from "./calls/call-stream.ts";
import { allPages } from "./connection/pages.ts";
import { query } from "./query/query.ts";
import type { QueryOptions, QueryResult } from "./query/types.ts";
import { Approvals } from "./guards/approvals.ts";
import { estop, stopWithoutLatch } from "./guards/estop.ts";
import { Guards } from "./guards/guards.ts";
import type { EstopOptions, EstopResult } from "./guards/types.ts";
import type { Keys } from "./mail/key-types.ts";
import { Messages } from "./mail/messages.ts";
import { Rooms } from "./mail/rooms.ts";
import { type Sealing, WITHOUT_KEYS } from "./mail/sealing.ts";
import { Storage } from "./storage/storage.ts";
import { State } from "./state/state.ts";
import { Schedules } from "./schedules/schedules.ts";

const CALLERS = new WeakMap<Fleet, Caller>();

/** For the gateway's own RPCs, which are no part of the SDK. */
export const callerOf = (fleet: Fleet): Caller => CALLERS.get(fleet)!;

const CORRELATION = /^\s*correlation\s*:/;

/** A client of the control plane. A request that is refused throws a `FleetError`. */
export class Fleet {
  /** Tokens, invites and the audit log. */
  readonly access: Access;
  /** Mail between agents, people and devices. */
  readonly messages: Messages;
  readonly rooms: Rooms;
  /** The keys of sealed messages. */
  readonly keys: Keys;
  /** Shared keys, and locks on them. */
  readonly state: State;
  readonly schedules: Schedules;
  /** How full the control plane's storage is, and how to free it. */
  readonly storage: Storage;
  /** Stops, claims and rules. */
  readonly guards: Guards;
  readonly approvals: Approvals;
  private readonly caller: Caller;
  private readonly read: PayloadReader;

  constructor(connector: Connector, clock: Clock, exactIntegers = false, sealingFor?: (caller: Caller) => Sealing) {
    this.caller = new Caller(connector, clock);
    CALLERS.set(this, this.caller);
    this.read = payloadReader(exactIntegers);
    this.access = new Access(this.caller);
    const sealing = sealingFor?.(this.caller) ?? WITHOUT_KEYS;
    this.keys = sealing.keys;
    this.messages = new Messages(this.caller, this.read, sealing);
    this.rooms = new Rooms(this.caller, this.messages, sealing);
    this.schedules = new Schedules(this.caller, this.read);
    this.state = new State(this.caller, this.read);
    this.storage = new Storage(this.caller);
    this.guards = new Guards(this.caller);
    this.approvals = new Approvals(this.caller, this.read);
  }

  /** Lists the devices, functions or events that a selector matches, a page at a time. No match is not an error. */
  async discover(selector: string, options: Options.DiscoverOptions = {}): Promise<Json.DiscoverResult> {
    checkSelector(selector);
    checkOptions("discover", options);
    const { includeOffline, includeSchemas, includeStatus, offset, limit } = options;
    const request = { selector, ...whereFields(options), includeOffline, includeSchemas, includeStatus, offset, limit };
    const answer = await this.caller.run(harmless(options), (attempt) =>
      attempt.client(RegistryService).discover(request, attempt.options),
    );
    return discoverResult(answer, options, this.read);
  }

  /** Lists every label key with its commonest values, or with `key` all the values of that one. */
  discoverLabels(options?: Options.DiscoverLabelsOptions & { key?: undefined }): Promise<Json.LabelOverview>;
  discoverLabels(options: Options.DiscoverLabelsOptions & { key: string }): Promise<Json.LabelValues>;
  discoverLabels(options?: Options.DiscoverLabelsOptions): Promise<Json.LabelOverview | Json.LabelValues>;
  async discoverLabels(options: Options.DiscoverLabelsOptions = {}): Promise<Json.LabelOverview | Json.LabelValues> {
    checkOptions("discoverLabels", options);
    const { key, offset, limit } = options;
    const answer = await this.caller.run(harmless(options), (attempt) =>
      attempt.client(RegistryService).discoverLabels({ key, offset, limit }, attempt.options),
    );
    return labelsResult(answer, offset);
  }

  /** Filters, groups and sorts devices, an operation's results, past events or past calls. */
  query(options: QueryOptions): Promise<QueryResult> {
    return query(this.caller, this.read, options);
  }

  /** Describes one device, online or not. */
  async getDeviceStatus(deviceId: string, options: Options.CallOptions = {}): Promise<Json.DeviceStatus> {
    checkName(deviceId, "The device id");
    checkOptions("getDeviceStatus", options);
    const answer = await this.caller.run(harmless(options), (attempt) =>
      attempt.client(RegistryService).getDeviceStatus({ deviceId }, attempt.options),
    );
    return deviceStatus(answer, this.read);
  }

  /** Stores labels for the devices that match now, in place of their own with the same keys. `null` removes one. */
  label(selector: string, labels: LabelChanges, options: Options.LabelOptions = {}): Promise<Json.LabelResult> {
    return labelDevices(this.caller, selector, labels, options);
  }

  /** Removes the record of an offline device, with the labels that operators gave it. */
  async forgetDevice(
    deviceId: string,
    options: Options.CallOptions = {},
  ): Promise<{ device_id: string; forgotten: true }> {
    checkName(deviceId, "The device id");
    checkOptions("forgetDevice", options);
    await this.caller.run(onlyOnce(options), (attempt) =>
      attempt.client(RegistryService).forgetDevice({ deviceId }, attempt.options),
    );
    return { device_id: deviceId, forgotten: true };
  }

  /** Calls exactly one function on one device. Once it has its target, what goes wrong is returned, not thrown. */
  async invoke(
    selector: string,
    params?: Options.JsonInput,
    options: Options.InvokeOptions = {},
  ): Promise<Json.InvokeResult> {
    checkSelector(selector);
    checkOptions("invoke", options);
    const request = Object.assign(callFields(params, options), selectorFields(selector, options));
    const answer = await awaitAnswer(this.caller, options, 1, (attempt, offeredWaitMs) =>
      attempt.client(InvokeService).invoke(Object.assign(request, { offeredWaitMs }), attempt.options),
    );
    return reports.invokeResult(required(answer.outcome), this.read, answer);
  }

  /** Like `invoke`, with the chunks that a streaming function sends as it goes. */
  stream(selector: string, params?: Options.JsonInput, options: Options.StreamOptions = {}): CallStream {
    checkSelector(selector);
    checkOptions("stream", options);
    const { timeoutMs, idempotencyKey, llmReasoning, outlive } = options;
    const request = {
      ...selectorFields(selector, options),
      paramsJson: writePayload(params, "params"),
      timeoutMs,
      idempotencyKey,
      llmReasoning,
      outlive,
      depth: ownDepth(),
    };
    return new LiveCallStream(this.caller, request, options, this.read);
  }

  /** Calls a function on one device after another, until one succeeds. `devices` is a list of ids or a selector. */
  async invokeDeviceWithFallback(
    devices: string | readonly string[],
    functionName: string,
    params?: Options.JsonInput,
    options: Options.FallbackOptions = {},
  ): Promise<Json.FallbackResult> {
    checkName(functionName, "The function's name");
    checkOptions("invokeDeviceWithFallback", options);
    const request = {
      ...fallbackDevices(devices, options),
      ...callFields(params, options),
      function: functionName,
      continueAfterUnknown: options.continueAfterUnknown,
    };
    const most = typeof devices === "string" ? Infinity : devices.length;
    const answer = await awaitAnswer(this.caller, options, most, (attempt, offeredWaitMs) =>
      attempt.client(InvokeService).invokeWithFallback({ ...request, offeredWaitMs }, attempt.options),
    );
    return reports.fallbackResult(answer, this.read);
  }

  /** Calls everything that a selector matches, and waits until each target has its outcome. */
  async invokeMany(
    selector: string,
    params?: Options.JsonInput,
    options: Options.InvokeManyOptions = {},
  ): Promise<Json.InvokeManyResult> {
    checkOptions("invokeMany", options);
    // These wait for storage in any case, so a key costs them nothing and lets a start in doubt be repeated.
    const { dryRun, maxConcurrency, maxFailures, queueForMs } = options;
    const isStoredFirst = !dryRun && (maxConcurrency !== undefined || maxFailures !== undefined || Boolean(queueForMs));
    const keyed = { ...options, idempotencyKey: options.idempotencyKey ?? (isStoredFirst ? randomKey() : undefined) };
    const spec = operationSpec(selector, params, keyed);
    if (spec.among) spec.among.correlationId = await this.pinned(spec.among.correlationId!, options);
    return reports.invokeManyResult(await runOperation(this.caller, spec, keyed), this.read);
  }

  /** Repeats an operation on the targets that failed or did not run, as a new operation, and waits for it. */
  async retry(correlationId: string, options: Options.RetryOptions = {}): Promise<Json.InvokeManyResult> {
    checkName(correlationId, "The correlation id");
    checkOptions("retry", options);
    const keyed = { ...options, idempotencyKey: options.idempotencyKey ?? (options.dryRun ? undefined : randomKey()) };
    const id = correlationId === LAST ? await this.lastToRetry(options) : correlationId;
    const retry = { correlationId: id, outcomes: [...(options.outcomes ?? [])] };
    const account = await runOperation(this.caller, { ...operationSpec("", undefined, keyed), retry }, keyed);
    return reports.invokeManyResult(account, this.read);
  }

  /** Starts a call to everything that a selector matches, and returns once it is stored. See `awaitReplies`. */
  async broadcast(
    selector: string,
    params?: Options.JsonInput,
    options: Options.BroadcastOptions = {},
  ): Promise<Json.BroadcastResult> {
    checkOptions("broadcast", options);
    const { dryRun, idempotencyKey = dryRun ? undefined : randomKey() } = options;
    const spec = operationSpec(selector, params, { ...options, idempotencyKey });
    if (spec.among) spec.among.correlationId = await this.pinned(spec.among.correlationId!, options);
    const { operation } = await this.caller.run({ ...harmless(options), acts: !dryRun, idempotencyKey }, (attempt) =>
      attempt.client(BroadcastService).broadcast({ spec }, attempt.options),
    );
    const result = reports.broadcastResult(required(operation));
    return dryRun || operation!.stored ? result : { ...result, stored: false };
  }

  /**
   * An emergency stop. It calls the stop function of every device that the selector matches, and ends their other work.
   * Nothing acts on them, or on devices that match later, until an operator releases it. Check `confirmed`.
   */
  estop(selector: string, options: EstopOptions = {}): Promise<EstopResult> {
    return estop(this.caller, this.read, selector, options).catch((error: unknown) =>
      stopWithoutLatch(error, this, selector, options),
    );
  }

  /** Waits until no target is pending, enough have replied or the time is up, and returns every outcome so far. */
  async awaitReplies(correlationId: string, options: Options.AwaitRepliesOptions = {}): Promise<Json.RepliesResult> {
    checkName(correlationId, "The correlation id");
    checkOptions("awaitReplies", options);
    return reports.repliesResult(await awaitOperation(this.caller, correlationId, options), this.read);
  }

  /** Stops what an operation has not started, and aborts the handlers that are running. */
  async cancel(correlationId: string, options: Options.CancelOptions = {}): Promise<Json.OperationSummary> {
    checkName(correlationId, "The correlation id");
    checkOptions("cancel", options);
    const request = { correlationId: await this.pinned(correlationId, options), llmReasoning: options.llmReasoning };
    const plan = writing(options, true, "It may have been cancelled, or only in part: repeat this to be sure.");
    const { operation } = await this.caller.run(plan, (attempt) =>
      attempt.client(BroadcastService).cancel(request, attempt.options),
    );
    return reports.operationSummary(required(operation));
  }

  /** Says where an operation stands and what it asked, without its outcomes. A unique start of its id will do. */
  async getOperation(correlationId: string, options: Options.CallOptions = {}): Promise<Json.OperationDetails> {
    checkName(correlationId, "The correlation id");
    checkOptions("getOperation", options);
    const answer = await this.caller.run(harmless(options), (attempt) =>
      attempt.client(RepliesService).getOperation({ correlationId }, attempt.options),
    );
    return reports.operationDetails(answer, this.read);
  }

  /** Lists the latest operations, newest first. */
  async operations(options: Options.OperationsOptions = {}): Promise<{ operations: Json.OperationSummary[] }> {
    checkOptions("operations", options);
    const pages = await allPages(this.caller, options, (attempt, pageToken) =>
      attempt.client(RepliesService).listOperations({ limit: options.limit, pageToken }, attempt.options),
    );
    return { operations: pages.flatMap(({ operations }) => operations).map(reports.operationSummary) };
  }

  /** Streams operations as they start, from now or after a cursor. */
  followOperations(
    options: Options.FollowOperationsOptions = {},
  ): Subscription<Json.OperationSummary & { cursor: string }> {
    checkOptions("followOperations", options);
    return new LiveSubscription(this.caller, operationSource, options);
  }

  /** Streams the events that a selector matches, or for `correlation:ID` an operation's replies until it is done. */
  subscribe(selector: `correlation:${string}`, options?: Options.SubscribeOptions): Subscription<Json.Reply>;
  subscribe(selector: string, options?: Options.SubscribeOptions): Subscription<Json.FleetEvent>;
  subscribe(selector: string, options: Options.SubscribeOptions = {}): Subscription<Json.FleetEvent | Json.Reply> {
    checkSelector(selector);
    checkOptions("subscribe", options);
    if (!CORRELATION.test(selector)) {
      return new LiveSubscription(this.caller, eventSource(selector, options, this.read), options);
    }
    const correlationId = selector.replace(CORRELATION, "").trim();
    return new LiveSubscription(this.caller, replySource(correlationId, options, this.read), options);
  }

  /** Ends every subscription, fails the calls under way with `cancelled`, and drops the connections. */
  async close(): Promise<void> {
    this.caller.close();
    await tracing.tracer?.flush();
  }

  /** A request that may be sent again must not say `last`, which by then can be the operation that it started. */
  private async pinned(correlationId: string, options: Options.InvokeOptions): Promise<string> {
    return correlationId === LAST ? (await this.last(options)).correlation_id : correlationId;
  }

  private last({ signal, idempotencyKey }: Options.InvokeOptions): Promise<Json.OperationDetails> {
    if (idempotencyKey === undefined) return this.getOperation(LAST, { signal });
    const cause = 'When a call is repeated, "last" means another operation, so it cannot go with an idempotency key.';
    throw new FleetError("invalid_argument", `${cause} Give the correlation id. Nothing was sent.`);
  }

  /** Whoever has just seen an `invoke` fail means that call, and not the operation before it. */
  private async lastToRetry(options: Options.RetryOptions): Promise<string> {
    const { correlation_id, caller, created_at, selector } = await this.last(options);
    const where = "caller == bindings.me && correlation_id == null && counts.succeeded == 0";
    const since = new Date(created_at * 1000);
    const later = await this.query({ from: "calls", where, bindings: { me: caller }, since, select: "count()" });
    if (later.matched === 0) return correlation_id;
    const cause = "A plain invoke has failed since the last operation, and cannot be retried: make it again.";
    throw new FleetError("invalid_argument", `${cause} To retry ${quote(selector)}, give its id, ${correlation_id}.`);
  }
}
