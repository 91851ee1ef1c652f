import { DeviceService } from "../../proto/gen/fleetcall/v1/device_pb.ts";
import { RegistryService } from "../../proto/gen/fleetcall/v1/registry_pb.ts";
import { serveRoutes } from "../server/api.ts";
import type { StreamHandler } from "../server/gate.ts";
import type { Role } from "../service.ts";
import { eventRoutes } from "./api/event-routes.ts";
import { invokeRoutes } from "./api/invoke-routes.ts";
import { operationRoutes } from "./api/operation-routes.ts";
import { RegistryProxy } from "./api/registry-proxy.ts";
import { Attached } from "./devices/attached.ts";
import { serveHttp2Link } from "./devices/http2-link.ts";
import { Hub } from "./devices/hub.ts";
import { Router } from "./devices/router.ts";
import { EventSink } from "./events/event-sink.ts";
import { DirectCalls } from "./operations/direct-calls.ts";
import { Drivers } from "./operations/drivers.ts";
import { Engine } from "./operations/engine.ts";
import { OperationLog } from "./operations/operation-log.ts";
import { OutcomeSink } from "./operations/outcome-sink.ts";
import { SingleCaller } from "./operations/single-call.ts";
import { Views } from "./operations/views.ts";

const FORWARDED = [RegistryService].map(({ typeName }) => `/${typeName}/`);
const ATTACH = `/${DeviceService.typeName}/${DeviceService.method.attach.name}`;

/** Holds the devices' streams and carries the calls. */
export const dispatcher: Role = {
  name: "dispatcher",
  defaultPort: 7470,
  start(platform) {
    const { clock, settings, log } = platform;
    const operations = new OperationLog(platform);
    const views = new Views(operations, clock);
    const direct = new DirectCalls(platform);
    const outcomes = new OutcomeSink(operations, direct, clock);
    const events = new EventSink(platform);
    const attached = new Attached();
    const router = new Router(platform, attached, outcomes);
    const hub = new Hub(platform, { attached, router, outcomes, events, views });
    const drivers = new Drivers(platform, operations, views, router);
    const engine = new Engine(platform, operations, views, router, drivers);

    const routes = [
      ...invokeRoutes(platform, new SingleCaller(platform, engine, router, direct)),
      ...operationRoutes(platform, engine),
      ...eventRoutes(platform),
    ];
    const api = serveRoutes(routes, settings.limits, log);
    const proxy = new RegistryProxy(platform);
    const attach: StreamHandler = (stream, headers, principal) =>
      serveHttp2Link(stream, headers, (link) => hub.accept(link, principal));
    return {
      request(request, response, principal) {
        if (FORWARDED.some((prefix) => request.url?.startsWith(prefix))) proxy.forward(request, response);
        else api(request, response, principal);
      },
      streams: new Map([[ATTACH, attach]]),
      async drain(signal, answered) {
        await hub.drain(signal, Promise.all([answered, drivers.stopped()]));
      },
      async flush(signal) {
        await Promise.all([outcomes.flushed(signal), events.flushed(signal)]);
      },
    };
  },
};
