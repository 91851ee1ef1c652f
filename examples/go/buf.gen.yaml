# In this folder: npx buf generate
version: v2
inputs:
  - directory: ../..
    paths: [../../proto/fleetcall/v1]
managed:
  enabled: true
  override:
    - file_option: go_package_prefix
      value: example.com/fleetcall/gen
plugins:
  - local: [go, tool, protoc-gen-go]
    out: gen
    opt: paths=source_relative
  - local: [go, tool, protoc-gen-go-grpc]
    out: gen
    opt: paths=source_relative
