// What `fleetcall embeddings install` fetches. A change here needs new thresholds: see docs/interests.md.
import { createHash } from "node:crypto";

export const RUNTIME = { name: "@huggingface/transformers", version: "4.3.2" };
export const MODEL_NAME = "Xenova/all-MiniLM-L6-v2";
/** Within the installation. */
export const MODEL_FOLDER = "model";

export interface ModelFile {
  path: string;
  bytes: number;
  sha256: string;
}

export const MODEL_FILES: readonly ModelFile[] = [
  { path: "config.json", bytes: 650, sha256: "7135149f7cffa1a573466c6e4d8423ed73b62fd2332c575bf738a0d033f70df7" },
  {
    path: "tokenizer_config.json",
    bytes: 366,
    sha256: "9261e7d79b44c8195c1cada2b453e55b00aeb81e907a6664974b4d7776172ab3",
  },
  {
    path: "tokenizer.json",
    bytes: 711_661,
    sha256: "da0e79933b9ed51798a3ae27893d3c5fa4a201126cef75586296df9b4d2c62a0",
  },
  {
    path: "onnx/model_quantized.onnx",
    bytes: 22_972_370,
    sha256: "afdb6f1a0e45b715d0bb9b11772f032c399babd23bfc31fed1c170afc848bdb1",
  },
];

export function checkModelFile({ path, sha256 }: ModelFile, content: Buffer): void {
  if (createHash("sha256").update(content).digest("hex") !== sha256)
    throw new Error(`${path} does not have the expected checksum`);
}
