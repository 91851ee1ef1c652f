"""Makes the gRPC generator that is built into grpcio-tools usable as a plugin of buf."""

import subprocess
import sys
import tempfile
from pathlib import Path

from google.protobuf.compiler.plugin_pb2 import CodeGeneratorRequest, CodeGeneratorResponse
from google.protobuf.descriptor_pb2 import FileDescriptorSet

request = CodeGeneratorRequest.FromString(sys.stdin.buffer.read())
response = CodeGeneratorResponse(supported_features=CodeGeneratorResponse.FEATURE_PROTO3_OPTIONAL)
with tempfile.TemporaryDirectory() as folder:
    descriptors = Path(folder, "descriptors.binpb")
    descriptors.write_bytes(FileDescriptorSet(file=request.proto_file).SerializeToString())
    flags = [f"--descriptor_set_in={descriptors}", f"--grpc_python_out={folder}"]
    subprocess.run([sys.executable, "-m", "grpc_tools.protoc", *flags, *request.file_to_generate], check=True)
    for path in sorted(Path(folder).rglob("*.py")):
        response.file.add(name=path.relative_to(folder).as_posix(), content=path.read_text())
sys.stdout.buffer.write(response.SerializeToString())
