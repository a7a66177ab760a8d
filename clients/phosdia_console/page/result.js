// What a finished job, or a folder of results, holds.
import { fileAddress } from "./api.js";
import { offerSites } from "./sites.js";
import { byId, count, element } from "./view.js";

export function showResult(result) {
  const place = byId("job-result"), uriOf = (name) => result?.files.find((file) => file.name === name)?.uri;
  place.hidden = !result;
  byId("job-report").hidden = !uriOf("report.html");
  clearPlots(place);
  if (!result) return;
  const { cohort, contrasts, notes, files } = result;
  const lines = [
    ...(cohort ? [`${count(cohort.precursors)} precursors, ${count(cohort.sites)} sites and ${count(cohort.protein_groups)} protein groups.`] : []),
    ...contrasts.map((own) => `${own.description || `${own.condition} against ${own.reference}`}: ${count(own.changed)} of ${count(own.tested)} tests found a change.`),
    ...notes,
  ];
  const links = (own) => own.map(({ name, uri }) => element("li", {}, element("a", { href: fileAddress(uri), download: "" }, name)));
  const isFigure = ({ name }) => name.startsWith("figures/"), figures = files.filter(isFigure), sites = element("div");
  byId("job-report").href = fileAddress(uriOf("report.html"));
  place.append(
    element("ul", { id: "job-notes" }, ...lines.map((line) => element("li", {}, line))),
    element("h2", {}, "Files"),
    element("ul", { id: "job-files", className: "columns" }, ...links(files.filter((file) => !isFigure(file)))),
    element("details", { hidden: !figures.length }, element("summary", {}, "Figures"), element("ul", { className: "columns" }, ...links(figures))),
    element("h2", {}, "Sites"),
    sites,
  );
  const searches = Object.fromEntries(result.runs.filter((fate) => fate.result_uri).map((fate) => [fate.run, fate.result_uri]));
  offerSites(sites, {
    sites_uri: uriOf("sites.parquet"), quantities_uri: uriOf("sites.tsv"), samples: result.samples,
    ...(uriOf("traces.parquet") ? { traces_uri: uriOf("traces.parquet"), traced_ions_uri: uriOf("traced_ions.parquet") } : { result_uris: searches }),
  });
}
