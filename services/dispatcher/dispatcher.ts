import type { DescService } from "@bufbuild/protobuf";
import { pathOf } from "../../core/rpc.ts";
import { DeviceService } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import { GuardService } from "../../proto/gen/fleetcall/v1/guards_pb.ts";
import { RegistryService } from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import { endpointsFor } from "../server/api.ts";
import type { Endpoint } from "../server/gate.ts";
import type { Role } from "../service.ts";
import { eventRoutes } from "./api/event-routes.ts";
import { invokeRoutes } from "./api/invoke-routes.ts";
import { operationRoutes } from "./api/operation-routes.ts";
import { RegistryProxy } from "./api/registry-proxy.ts";
import { storageRoutes } from "./api/storage-routes.ts";
import { StorageService } from "../../proto/gen/fleetcall/v1/storage_pb.ts";
import { attachEndpoint } from "./devices/attach-endpoint.ts";
import { Attached } from "./devices/attached.ts";
import { Hub } from "./devices/hub.ts";
import { Router } from "./devices/router.ts";
import { EventSink } from "./events/event-sink.ts";
import { approvalRoutes } from "./guards/approval-routes.ts";
import { estopRoute } from "./guards/estop-route.ts";
import { guardRoutes } from "./guards/guard-routes.ts";
import { DirectCalls } from "./operations/direct-calls.ts";
import { Drivers } from "./operations/drivers.ts";
import { Engine } from "./operations/engine.ts";
import { OperationLog } from "../operations/operation-log.ts";
import { OutcomeSink } from "./operations/outcome-sink.ts";
import { SingleCaller } from "./operations/single-call.ts";
import { Views } from "../operations/views.ts";
import { AccessService } from "../../proto/gen/fleetcall/v1/access_pb.ts";
import { identityRoute } from "../access/identity-route.ts";
import { InvokeService } from "../../proto/gen/fleetcall/v1/invoke_pb.ts";
import { BroadcastService } from "../../proto/gen/fleetcall/v1/broadcast_pb.ts";
import { RepliesService } from "../../proto/gen/fleetcall/v1/replies_pb.ts";
import { EventService } from "../../proto/gen/fleetcall/v1/events_pb.ts";
import { ChunkRelay } from "./devices/chunk-relay.ts";
import { MessageService } from "../../proto/gen/fleetcall/v1/messages_pb.ts";
import { StateService } from "../../proto/gen/fleetcall/v1/state_pb.ts";
import { ScheduleService } from "../../proto/gen/fleetcall/v1/schedules_pb.ts";
import { ScheduleBook } from "./schedules/book.ts";
import { scheduleRoutes } from "./schedules/routes.ts";
import { QueryService } from "../../proto/gen/fleetcall/v1/query_pb.ts";
import { OperationFinder } from "../operations/finder.ts";
import { RecentCalls } from "../operations/recent-calls.ts";
import { IdempotencyService } from "../../proto/gen/fleetcall/v1/idempotency_pb.ts";
import { OAuthService } from "../../proto/gen/fleetcall/v1/oauth_pb.ts";
import { idempotencyRoutes } from "./api/idempotency-routes.ts";
import { CallHistory } from "./operations/call-history.ts";
import { Narrower } from "./operations/narrowing.ts";
import { Scheduler } from "./schedules/scheduler.ts";

const FORWARDED: DescService[] = [
  RegistryService,
  QueryService,
  AccessService,
  OAuthService,
  MessageService,
  StateService,
];

/** Holds the devices' streams and carries the calls. */
export const dispatcher: Role = {
  name: "dispatcher",
  defaultPort: 7470,
  services: [
    DeviceService,
    InvokeService,
    BroadcastService,
    RepliesService,
    EventService,
    ScheduleService,
    StorageService,
    GuardService,
    IdempotencyService,
    ...FORWARDED,
  ],
  start(platform) {
    const operations = new OperationLog(platform);
    const views = new Views(operations, platform);
    const direct = new DirectCalls(platform);
    const outcomes = new OutcomeSink(operations, direct);
    const events = new EventSink(platform);
    const attached = new Attached();
    const router = new Router(platform, attached, outcomes);
    const relay = new ChunkRelay(platform, attached);
    const hub = new Hub(platform, { attached, router, relay, outcomes, events, views, direct });
    const drivers = new Drivers(platform, operations, views, router);
    const history = new CallHistory(platform);
    const engine = new Engine(platform, operations, views, router, drivers, events, history);
    const recent = new RecentCalls(platform, {
      list: (signal, tenant) => operations.listed(signal, tenant),
      history: (signal, tenant) => history.flushed(signal, tenant),
    });
    const finder = new OperationFinder(platform, views, recent);
    const narrower = new Narrower(platform, finder);
    const schedules = new ScheduleBook(platform);
    new Scheduler(platform, engine, finder, schedules).start();

    const routes = [
      ...invokeRoutes(platform, new SingleCaller(platform, engine, router, direct, relay, history), narrower),
      ...operationRoutes(platform, engine, finder, narrower),
      ...eventRoutes(platform),
      ...scheduleRoutes(platform, schedules),
      ...storageRoutes(platform, views),
      estopRoute(platform, engine, events),
      ...guardRoutes(platform, events),
      ...approvalRoutes(platform, { operations, views, drivers }),
      ...idempotencyRoutes(platform),
      identityRoute,
    ];
    const proxy = new RegistryProxy(platform);
    return {
      endpoints: new Map([
        ...FORWARDED.flatMap(({ methods }) => methods).map((method): [string, Endpoint] => [
          pathOf(method),
          proxy.endpointFor(method),
        ]),
        ...endpointsFor(routes, platform),
        [pathOf(DeviceService.method.attach), attachEndpoint(hub)],
      ]),
      async drain(signal, answered) {
        await hub.drain(signal, Promise.all([answered, drivers.stopped(), engine.starter.stopped()]));
      },
      async flush(signal) {
        const stored = [operations.flushed(signal), events.writer.flushed(signal), history.flushed(signal)];
        await Promise.all([...stored, platform.bus.pacedSent()]);
      },
    };
  },
};
