// Find a site of a finished job, and draw its chromatograms.
import { call } from "./api.js";
import { plotTraces } from "./plots.js";
import { byId, element, onSubmit, showProblem } from "./view.js";

const RUNS_AT_ONCE = 12;
const { page } = byId("site-form").elements;
let sitesUri, fates, site;

export function offerSites(uri, searched) {
  [sitesUri, fates, site] = [uri, searched, null];
  const firsts = fates.map((_, number) => number).filter((number) => number % RUNS_AT_ONCE === 0);
  page.replaceChildren(...firsts.map((first) => element("option", { value: first }, `${fates[first].run} to ${fates.slice(0, first + RUNS_AT_ONCE).at(-1).run}`)));
  page.parentElement.hidden = firsts.length < 2;
  for (const id of ["found-sites", "site-precursor", "chromatograms"]) byId(id).replaceChildren();
}

async function draw(chosen) {
  site = chosen;
  const own = fates.slice(Number(page.value), Number(page.value) + RUNS_AT_ONCE);
  const result_uris = Object.fromEntries(own.map((fate) => [fate.run, fate.result_uri]));
  const { precursor, runs } = await call("GetChromatograms", { sites_uri: sitesUri, site, result_uris });
  if (site !== chosen) return;
  byId("site-precursor").textContent = `${site}: ${precursor}, in ${runs.length} of these ${own.length} runs. Ions with * tell isomers apart.`;
  byId("chromatograms").replaceChildren(...runs.map(() => element("div")));
  const highest = Math.max(...runs.flatMap((run) => run.traces.flatMap((trace) => trace.heights)));
  await Promise.all(runs.map((run, number) => plotTraces(byId("chromatograms").children[number], run, highest)));
}

page.onchange = () => site && draw(site).catch(showProblem);

onSubmit("site-form", async ({ text }) => {
  const { sites } = await call("FindSites", { sites_uri: sitesUri, text: text.value });
  byId("found-sites").replaceChildren(...sites.map((own) =>
    element("button", { className: "plain", onclick: () => draw(own.site).catch(showProblem) }, `${own.gene} ${own.site}`.trim())));
  if (!sites.length) return "No site has that name or gene.";
  await draw(sites[0].site);
});
