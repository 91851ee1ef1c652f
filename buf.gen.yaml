version: v2
clean: true
plugins:
  - local: [node, node_modules/@bufbuild/protoc-gen-es/bin/protoc-gen-es]
    out: proto/gen
    opt:
      - target=ts
      - import_extension=ts
inputs:
  - directory: .
  - directory: node_modules/grpc-health-check/proto
  - directory: node_modules/@grpc/reflection/build/proto
    paths: [node_modules/@grpc/reflection/build/proto/grpc]
