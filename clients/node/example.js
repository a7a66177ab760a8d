// Predict a spectrum, then run a job, from the .proto files alone.
//   npm install
//   node example.js HOST:PORT LIBRARY RUN...      (files that the server can read)
import { dirname } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import loader from "@grpc/proto-loader";
import google from "google-proto-files";

const [address, library, ...runs] = process.argv.slice(2);
const includeDirs = [fileURLToPath(new URL("../../protos", import.meta.url)), dirname(google.getProtoPath())];
const definition = loader.loadSync("phosdia/v1/coordinator.proto", { includeDirs, enums: String, defaults: true });
const { CoordinatorService, PredictionService } = grpc.loadPackageDefinition(definition).phosdia.v1;

// For TLS, use grpc.credentials.createSsl().
const connect = (Service) => new Service(address, grpc.credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
const headers = new grpc.Metadata();
if (process.env.PHOSDIA_TOKEN) headers.set("authorization", `Bearer ${process.env.PHOSDIA_TOKEN}`);
const call = (client, rpc, request) => promisify(client[rpc]).call(client, request, headers);

const precursors = [{ peptide: "GHLS[Phospho]EGLVTSK", charge: 2 }];
const [spectrum] = (await call(connect(PredictionService), "PredictSpectra", { precursors })).spectra;
console.log(`${spectrum.peptide}: iRT ${spectrum.irt.toFixed(1)}, strongest ion ${spectrum.ions[0].label}`);

const coordinator = connect(CoordinatorService), uri = (path) => pathToFileURL(path).href;
const request = { runUris: runs.map(uri), sources: { libraryUris: [uri(library)] }, settings: { search: { passes: 1 } } };
const { name } = await call(coordinator, "SubmitJob", request);
for await (const job of coordinator.WatchJob({ name }, headers)) {
  if (job.error) throw new Error(job.error.message);
  if (job.state === "JOB_STATE_SUCCEEDED") console.log(`${name}: ${job.result.cohort.sites} sites`);
}
