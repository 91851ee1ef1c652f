import type { DescMethod } from "@bufbuild/protobuf";
import type { Right } from "../../core/access/roles.ts";
import { pathOf } from "../../core/rpc.ts";
import { AccessService } from "../../proto/gen/fleetcall/v1/access_pb.ts";
import { BroadcastService } from "../../proto/gen/fleetcall/v1/broadcast_pb.ts";
import { DeviceService } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import { EventService } from "../../proto/gen/fleetcall/v1/events_pb.ts";
import { GuardService } from "../../proto/gen/fleetcall/v1/guards_pb.ts";
import { IdempotencyService } from "../../proto/gen/fleetcall/v1/idempotency_pb.ts";
import { InvokeService } from "../../proto/gen/fleetcall/v1/invoke_pb.ts";
import { OAuthService } from "../../proto/gen/fleetcall/v1/oauth_pb.ts";
import { QueryService } from "../../proto/gen/fleetcall/v1/query_pb.ts";
import { RegistryService } from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import { RepliesService } from "../../proto/gen/fleetcall/v1/replies_pb.ts";
import { MessageService } from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import { StorageService } from "../../proto/gen/fleetcall/v1/storage_pb.ts";
import { StateService } from "../../proto/gen/fleetcall/v1/state_pb.ts";
import { ScheduleService } from "../../proto/gen/fleetcall/v1/schedules_pb.ts";

/** What an RPC needs, and how it is watched. */
export interface Rule {
  readonly right: Right;
  /** Its name in the audit log. */
  readonly action: string;
  /**
   * Every refusal is audited, unless it `reads`. One that `sends` counts against the token's rate. So does one that `calls`,
   * but only once its handler has seen that it is no stop.
   */
  readonly effect: "reads" | "acts" | "sends" | "calls";
}

const TABLE: [Right, Rule["effect"], ...DescMethod[]][] = [
  ["identify", "reads", AccessService.method.whoAmI],
  [
    "discover",
    "reads",
    RegistryService.method.discover,
    RegistryService.method.discoverLabels,
    RegistryService.method.getDeviceStatus,
    QueryService.method.query,
  ],
  ["subscribe", "reads", EventService.method.subscribe],
  [
    "read_operations",
    "reads",
    RepliesService.method.awaitReplies,
    RepliesService.method.watchReplies,
    RepliesService.method.listOperations,
    RepliesService.method.watchOperations,
    RepliesService.method.getOperation,
    ScheduleService.method.listSchedules,
    ScheduleService.method.getSchedule,
  ],
  [
    "call",
    "calls",
    InvokeService.method.invoke,
    InvokeService.method.invokeWithFallback,
    InvokeService.method.invokeMany,
    InvokeService.method.invokeStream,
  ],
  ["call", "calls", BroadcastService.method.broadcast],
  ["call", "calls", GuardService.method.estop],
  ["claim", "acts", GuardService.method.claim, GuardService.method.releaseGuard],
  ["manage_rules", "acts", GuardService.method.addRule],
  ["discover", "reads", GuardService.method.listGuards],
  ["read_operations", "reads", GuardService.method.listApprovals],
  ["approve", "acts", GuardService.method.approve, GuardService.method.reject],
  ["cancel", "acts", BroadcastService.method.cancel],
  ["schedule", "sends", ScheduleService.method.createSchedule],
  ["schedule", "acts", ScheduleService.method.cancelSchedule],
  ["attach", "acts", DeviceService.method.attach],
  // Every role that can send anything has an inbox.
  ["inbox", "reads", IdempotencyService.method.holdKey, IdempotencyService.method.releaseKey],
  ["inbox", "sends", MessageService.method.sendMessage],
  [
    "inbox",
    "reads",
    MessageService.method.readInbox,
    MessageService.method.acknowledgeMessages,
    MessageService.method.getReceipts,
    MessageService.method.readHistory,
    MessageService.method.resolveRecipients,
    MessageService.method.getKeys,
  ],
  ["inbox", "acts", MessageService.method.publishKey],
  ["message", "acts", MessageService.method.joinRoom, MessageService.method.leaveRoom],
  ["message", "reads", MessageService.method.listRooms, MessageService.method.listMembers],
  ["state", "reads", StateService.method.getState, StateService.method.listState, StateService.method.waitForState],
  [
    "state",
    "acts",
    StateService.method.setState,
    StateService.method.deleteState,
    StateService.method.acquireLock,
    StateService.method.releaseLock,
  ],
  ["forget", "acts", RegistryService.method.forgetDevice],
  ["label", "acts", RegistryService.method.labelDevices],
  ["audit", "reads", AccessService.method.readAudit],
  ["manage_tokens", "reads", AccessService.method.listTokens],
  ["manage_tokens", "acts", AccessService.method.createToken, AccessService.method.createInvite],
  // Any token may end itself. The handler asks for `manage_tokens` to end another.
  ["identify", "acts", AccessService.method.revokeToken],
  ["audit", "reads", StorageService.method.getStorageUsage],
  ["trim_storage", "acts", StorageService.method.trimStorage],
  ["join", "acts", AccessService.method.join],
  ["authorize_clients", "acts", OAuthService.method.authorizeClient],
  ["exchange", "reads", OAuthService.method.getGrant],
  ["exchange", "acts", OAuthService.method.exchangeGrant],
];

const snakeCase = (name: string): string => name.replace(/\B[A-Z]/g, "_$&").toLowerCase();

/** By path. An RPC that is not here is open to nobody. */
export const RULES: ReadonlyMap<string, Rule> = new Map(
  TABLE.flatMap(([right, effect, ...methods]) =>
    methods.map((method): [string, Rule] => [pathOf(method), { right, effect, action: snakeCase(method.name) }]),
  ),
);
