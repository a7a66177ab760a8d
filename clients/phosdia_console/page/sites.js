// Find a site of finished results, and show its evidence in every run. evidence.js draws it.
import { call } from "./api.js";
import { element, onSubmit, showProblem } from "./view.js";

const RUNS_AT_ONCE = 24;

// `files` has the fields of GetSiteEvidenceRequest that say where the results are.
export function offerSites(place, files) {
  const found = element("p", { id: "found-sites" }), name = element("h3", { id: "site-name" });
  const choices = element("form", { id: "site-choices" }), view = element("div", { id: "site-view" });
  const form = element("form", { id: "site-form" },
    element("label", {}, "Site or gene", element("input", { name: "text", type: "search" })),
    element("div", { className: "actions" }, element("button", {}, "Find"), element("output")));
  place.append(form, found, name, choices, view);
  let latest;

  // `options` are pairs of a text and what it changes in the request.
  function offer(label, options, chosen, asked) {
    if (options.length < 2) return;
    const select = element("select", { onchange: () => draw({ ...asked, ...options[select.selectedIndex][1] }).catch(showProblem) },
      ...options.map(([text]) => element("option", {}, text)));
    select.selectedIndex = chosen;
    choices.append(element("label", {}, label, select));
  }

  async function draw(asked) {
    latest = asked;
    const site = await call("GetSiteEvidence", { ...files, ...asked });
    if (latest !== asked) return;
    const { multiplicities, evidence, traced_runs: runs } = site, precursors = evidence?.precursors ?? [];
    const pages = runs.flatMap((_, first) => (first % RUNS_AT_ONCE ? [] : [runs.slice(first, first + RUNS_AT_ONCE)]));
    name.textContent = [...new Set([site.label, site.site, site.sequence_window])].filter(Boolean).join(" · ");
    choices.replaceChildren();
    offer("Multiplicity", multiplicities.map((multiplicity) => [`${multiplicity}`, { multiplicity, precursor: "" }]), multiplicities.indexOf(site.multiplicity), asked);
    offer("Precursor", precursors.map((precursor) => [precursor, { precursor }]), precursors.indexOf(evidence?.precursor), asked);
    if (pages.length > 1) {
      const options = [["Some of each condition, found or not", { runs: [] }], ...pages.map((own) => [`${own[0]} to ${own.at(-1)}`, { runs: own }])];
      offer("Runs", options, 1 + pages.findIndex((own) => own[0] === asked.runs?.[0]), asked);
    }
    await showEvidence(view, site, runs.length);
  }

  onSubmit(form.id, async ({ text }) => {
    const { sites } = await call("FindSites", { sites_uri: files.sites_uri, text: text.value });
    found.replaceChildren(...sites.map(({ site, gene }) =>
      element("button", { className: "plain", onclick: () => draw({ site }).catch(showProblem) }, `${gene === site.split("_")[0] ? "" : gene} ${site}`.trim())));
    if (!sites.length) return "No site has that name or gene.";
    await draw({ site: sites[0].site });
  });
}
