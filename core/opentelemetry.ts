// Turns tracing on. No package is loaded unless the standard variables ask for it.
import type * as Api from "@opentelemetry/api";
import { systemClock, within } from "./clock.ts";
import { messageOf } from "./errors.ts";
import { type Tracer, tracing } from "./tracing.ts";

const FLUSH_MS = 2000;

let decided = false;

function isWanted({ OTEL_SDK_DISABLED, OTEL_TRACES_EXPORTER, ...rest }: NodeJS.ProcessEnv): boolean {
  if (OTEL_SDK_DISABLED?.toLowerCase() === "true") return false;
  if (OTEL_TRACES_EXPORTER) return OTEL_TRACES_EXPORTER.includes("otlp");
  return Boolean(rest.OTEL_EXPORTER_OTLP_TRACES_ENDPOINT || rest.OTEL_EXPORTER_OTLP_ENDPOINT);
}

/** Registers a provider that sends by OTLP, and gives its flush. */
async function provide(serviceName: string): Promise<() => Promise<void>> {
  const protocol = process.env.OTEL_EXPORTER_OTLP_TRACES_PROTOCOL || process.env.OTEL_EXPORTER_OTLP_PROTOCOL;
  if (protocol === "grpc") throw new Error("OTLP over gRPC is not supported. Use http/protobuf or http/json");
  const [sdk, resources, { OTLPTraceExporter }] = await Promise.all([
    import("@opentelemetry/sdk-trace-node"),
    import("@opentelemetry/resources"),
    protocol === "http/json"
      ? import("@opentelemetry/exporter-trace-otlp-http")
      : import("@opentelemetry/exporter-trace-otlp-proto"),
  ]);
  const named = resources.resourceFromAttributes({ "service.name": serviceName });
  const provider = new sdk.NodeTracerProvider({
    resource: resources
      .defaultResource()
      .merge(named)
      .merge(resources.detectResources({ detectors: [resources.envDetector] })),
    spanProcessors: [new sdk.BatchSpanProcessor(new OTLPTraceExporter())],
  });
  provider.register();
  return () =>
    within(
      systemClock,
      FLUSH_MS,
      provider.forceFlush().catch(() => {}),
    );
}

function tracerOn({ context, SpanKind, SpanStatusCode, trace }: typeof Api, flush: Tracer["flush"]): Tracer {
  const tracer = trace.getTracer("fleetcall");
  const kinds = {
    client: SpanKind.CLIENT,
    server: SpanKind.SERVER,
    producer: SpanKind.PRODUCER,
    consumer: SpanKind.CONSUMER,
  };
  return {
    flush,
    start(name, kind, traceparent = "", attributes) {
      const [, traceId = "", spanId = "", flags = ""] = traceparent.split("-");
      const remote = { traceId, spanId, traceFlags: parseInt(flags, 16), isRemote: true };
      const parent = traceparent ? trace.setSpanContext(context.active(), remote) : context.active();
      const span = tracer.startSpan(name, { kind: kinds[kind], attributes }, parent);
      const own = span.spanContext();
      return {
        traceparent: `00-${own.traceId}-${own.spanId}-0${own.traceFlags & 1}`,
        run: (work) => context.with(trace.setSpan(parent, span), work),
        end(errorCode) {
          if (errorCode) span.setAttribute("error.type", errorCode).setStatus({ code: SpanStatusCode.ERROR });
          span.end();
        },
      };
    },
  };
}

async function load(serviceName: string): Promise<void> {
  const api = await import("@opentelemetry/api");
  // A program that has set up OpenTelemetry itself keeps its own provider.
  const hasProvider = api.isSpanContextValid(api.trace.getTracer("fleetcall").startSpan("probe").spanContext());
  const tracer = (tracing.tracer = tracerOn(api, hasProvider ? () => Promise.resolve() : await provide(serviceName)));
  process.once("beforeExit", () => void tracer.flush());
}

/** Only the first call of a process counts. `OTEL_SERVICE_NAME` outranks the name. */
export function startTracing(serviceName: string): void {
  if (decided) return;
  decided = true;
  if (!isWanted(process.env)) return;
  tracing.loading = load(serviceName)
    .catch((error: unknown) => process.emitWarning(`fleetcall does not trace: ${messageOf(error)}.`))
    .finally(() => (tracing.loading = undefined));
}
