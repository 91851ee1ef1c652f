# In this folder, with requirements.txt installed: npx buf generate
version: v2
inputs:
  - directory: ../..
    paths: [../../proto/fleetcall/v1]
plugins:
  - protoc_builtin: python
    protoc_path: &protoc [python, -m, grpc_tools.protoc]
    out: .
  - protoc_builtin: pyi
    protoc_path: *protoc
    out: .
  - local: [python, grpc_plugin.py]
    out: .
