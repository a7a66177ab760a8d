// The form for a new job.
import { call, upload, uploadRunFolders } from "./api.js";
import { count, onSubmit } from "./view.js";

function toUri(place) {
  const [, scheme = "file://", path] = place.match(/^(s3:\/\/)?(.*)$/);
  return place.startsWith("file:") ? place : scheme + path.split("/").map(encodeURIComponent).join("/");
}

onSubmit("submit-form", async (fields, say, button) => {
  const sent = {};
  for (const name of ["runs", "fasta", "contaminants", "library", "sites", "design", "kinases", "gene_sets"]) sent[name] = await upload(fields[name], say);
  const places = fields.places.value.split("\n").map((line) => line.trim()).filter(Boolean);
  const request = {
    request_id: crypto.getRandomValues(new Uint32Array(4)).join("-"),
    title: fields.title.value,
    priority: fields.priority.value,
    run_uris: [...sent.runs, ...await uploadRunFolders(fields.folders, say), ...places.map(toUri)],
    sources: { fasta_uris: sent.fasta, contaminant_fasta_uris: sent.contaminants, library_uris: sent.library, sites_uri: sent.sites[0] },
    design_uri: sent.design[0],
    annotations: { kinase_uris: sent.kinases, gene_set_uris: sent.gene_sets },
    settings: { preset: fields.preset.value, search: { passes: Number(fields.passes.value) } },
    validate_only: button === "check",
  };
  say("Checking");
  const { name, plan } = await call("SubmitJob", request);
  if (name) location.hash = name;
  return plan && `${count(plan.runs.length)} runs against about ${count(plan.library_precursors)} precursors: `
    + `roughly ${count(Math.ceil(plan.core_minutes))} core-minutes and ${plan.disk_gb.toFixed(1)} GB.`;
});
