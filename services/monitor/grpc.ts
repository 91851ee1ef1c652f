// The standard health and reflection services. They tell nothing that is not in the published protos.
import { createRegistry, type DescFile, type DescService, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError, type ConnectRouter } from "@connectrpc/connect";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import { pause, systemClock } from "../../core/clock.ts";
import { pathOf } from "../../core/rpc.ts";
import * as v1 from "../../proto/gen/grpc/reflection/v1/reflection_pb.ts";
import * as v1alpha from "../../proto/gen/grpc/reflection/v1alpha/reflection_pb.ts";
import { Health, HealthCheckResponse_ServingStatus as Status } from "../../proto/gen/health/v1/health_pb.ts";
import type { HttpRequest, HttpResponse } from "../server/listener.ts";

type Question = v1.ServerReflectionRequest["messageRequest"];
type Answer = Extract<
  MessageInitShape<typeof v1.ServerReflectionResponseSchema>,
  { $typeName?: undefined }
>["messageResponse"];

const STANDARD = [Health, v1.ServerReflection, v1alpha.ServerReflection];
const WATCH_MS = 250;
const LARGEST_REQUEST = 4096;

const withImports = (file: DescFile): DescFile[] => [file, ...file.dependencies.flatMap(withImports)];

function reflector(services: readonly DescService[]): (question: Question) => Answer {
  const files = [...new Set(services.flatMap(({ file }) => withImports(file)))];
  const types = createRegistry(...files);
  const fileFor = ({ case: kind, value }: Question): DescFile | undefined => {
    if (kind === "fileByFilename") return files.find(({ proto }) => proto.name === value);
    if (kind !== "fileContainingSymbol") return undefined;
    // A method or a field is in the file of what it belongs to.
    return (types.get(value) ?? types.get(value.replace(/\.\w+$/, "")))?.file;
  };
  return (question) => {
    if (question.case === "listServices") {
      return { case: "listServicesResponse", value: { service: services.map(({ typeName: name }) => ({ name })) } };
    }
    if (question.case === "allExtensionNumbersOfType" && types.getMessage(question.value)) {
      return { case: "allExtensionNumbersResponse", value: { baseTypeName: question.value } };
    }
    const file = fileFor(question);
    if (!file)
      return { case: "errorResponse", value: { errorCode: Code.NotFound, errorMessage: "It is not known here." } };
    const fileDescriptorProto = [...new Set(withImports(file))].map(({ proto }) =>
      toBinary(FileDescriptorProtoSchema, proto),
    );
    return { case: "fileDescriptorResponse", value: { fileDescriptorProto } };
  };
}

function serveHealth(router: ConnectRouter, names: readonly string[], isReady: () => boolean): void {
  const statusOf = (name: string): Status =>
    !names.includes(name) ? Status.SERVICE_UNKNOWN : isReady() ? Status.SERVING : Status.NOT_SERVING;
  router.service(Health, {
    check({ service }) {
      if (names.includes(service)) return { status: statusOf(service) };
      throw new ConnectError("This process has no such service.", Code.NotFound);
    },
    list: () => ({ statuses: Object.fromEntries(names.map((name) => [name, { status: statusOf(name) }])) }),
    async *watch({ service }, { signal }) {
      for (let told; !signal.aborted; await pause(systemClock, WATCH_MS, signal)) {
        if (told !== statusOf(service)) yield { status: (told = statusOf(service)) };
      }
    },
  });
}

/** By path. */
export function standardServices(
  own: readonly DescService[],
  isReady: () => boolean,
): [string, (request: HttpRequest, response: HttpResponse) => void][] {
  const answer = reflector([...own, ...STANDARD]);
  // The two versions of reflection differ only in name.
  async function* reflect(requests: AsyncIterable<{ messageRequest: object }>): AsyncGenerator<never> {
    for await (const { messageRequest } of requests) {
      yield { originalRequest: { messageRequest }, messageResponse: answer(messageRequest as Question) } as never;
    }
  }
  const adapter = connectNodeAdapter({
    readMaxBytes: LARGEST_REQUEST,
    routes(router) {
      serveHealth(router, ["", ...own.map(({ typeName }) => typeName)], isReady);
      router.rpc(v1.ServerReflection.method.serverReflectionInfo, reflect);
      router.rpc(v1alpha.ServerReflection.method.serverReflectionInfo, reflect);
    },
  });
  return STANDARD.flatMap(({ methods }) =>
    methods.map((method) => [pathOf(method), adapter] as [string, typeof adapter]),
  );
}
