"use strict";
const sites = recordsOf(data.sites);
const nameOf = (row) => `${sites[row].Gene} ${sites[row].Site}${sites[row].Multiplicity > 1 ? ` ×${sites[row].Multiplicity}` : ""}`.trim();
let listed = sites;

function showVolcano(tests) {
  // Unchanged sites that would share a dot are drawn once.
  const taken = new Set(), height = (test) => -Math.log10(Math.max(test["P.Value"], 1e-300));
  const isNew = (key) => !taken.has(key) && taken.add(key);
  const isCrowded = tests.length > 5000;
  const shown = tests.filter((test, rank) =>
    !isCrowded || rank < 1000 || isNew(`${test.Changed} ${Math.round(test["Log2.Fold.Change"] * 40)} ${Math.round(height(test) * 15)}`));
  const colourOf = (test) => (!test.Changed ? SAME : test["Log2.Fold.Change"] > 0 ? UP : DOWN);
  const traces = [SAME, DOWN, UP].map((color) => {
    const own = shown.filter((test) => colourOf(test) === color);
    return {
      x: own.map((test) => test["Log2.Fold.Change"]), y: own.map(height), text: own.map((test) => asText(nameOf(test.row))),
      customdata: own.map((test) => test.row), mode: "markers", marker: { color, size: 5, opacity: 0.7 }, hoverinfo: "text",
    };
  });
  plot(byId("volcano"), "Volcano plot (click a site to look it up)", traces, {
    height: 440, xaxis: { title: { text: "log2 fold change" } }, yaxis: { title: { text: "-log10 p-value" }, rangemode: "tozero" },
  });
  byId("volcano").removeAllListeners("plotly_click");
  byId("volcano").on("plotly_click", ({ points: [{ customdata: row }] }) => {
    byId("search").value = sites[row].Site;
    showSites();
    byId("search").scrollIntoView();
  });
}

function showKinases(table) {
  const kinases = recordsOf(table).sort((a, b) => a.Score - b.Score);
  plot(byId("kinases"), "Kinase activity (grey: not significant)", [{
    type: "bar", orientation: "h", x: kinases.map((own) => own.Score), y: kinases.map((own) => asText(own.Kinase)),
    hovertext: kinases.map((own) => `${own.Sites} sites, adjusted p ${pValue(own["Adjusted.P.Value"])}`), hoverinfo: "y+text",
    marker: { color: kinases.map((own) => (own["Adjusted.P.Value"] > data.alpha ? SAME : own.Score > 0 ? UP : DOWN)) },
  }], { height: 440, xaxis: { title: { text: "KSEA z-score" } }, yaxis: { type: "category", automargin: true, dtick: 1 } });
}

function showTerms(table) {
  const columns = [
    ["", "Term", "text"], ["Sites went", "Direction", "text"], ["Changed", "Hits", whole], ["Expected", "Expected", fixed(1)],
    ["Of", "Size", whole], ["Adjusted p", "Adjusted.P.Value", pValue],
  ];
  for (const kind of ["kinase", "pathway", "motif"]) {
    const terms = recordsOf(table).filter((term) => term.Kind === kind);
    const enriched = terms.filter((term) => term["Adjusted.P.Value"] <= data.alpha);
    byId(`${kind}-part`).hidden = !terms.length;
    if (enriched.length) showTable(byId(`${kind}-terms`), columns, enriched);
    else byId(`${kind}-terms`).textContent = "None is enriched.";
  }
}

function showContrast() {
  const contrast = data.contrasts[byId("contrast").selectedIndex], tests = recordsOf(contrast.tests);
  const lone = recordsOf(contrast.oneSided), changed = tests.filter((test) => test.Changed);
  const rose = changed.filter((test) => test["Log2.Fold.Change"] > 0).length;
  byId("verdict").textContent = `Of ${whole(tests.length)} sites tested, ${whole(rose)} rose and ` +
    `${whole(changed.length - rose)} fell. Another ${whole(lone.length)} were seen in one of the two conditions only.`;
  byId("kinases").hidden = !contrast.kinases?.Kinase.length;
  showVolcano(tests);
  if (!byId("kinases").hidden) showKinases(contrast.kinases);
  showTerms(contrast.terms);
  const outcomes = new Map(tests.map((test) => [test.row, { ...test, outcome: test.Changed ? "changed" : "" }]));
  for (const own of lone) {
    outcomes.set(own.row, { outcome: `only in ${own["Samples.Condition"] ? contrast.condition : contrast.reference}` });
  }
  sites.forEach((_, row) => outcomes.has(row) || outcomes.set(row, { outcome: "not tested" }));
  listed = [...outcomes].map(([row, outcome]) => ({ ...sites[row], ...outcome }));
}

function showSites() {
  const words = byId("search").value.toLowerCase().split(/\s+/);
  const found = listed.filter((site) => {
    const text = `${site.Gene} ${site.Site} ${site["Sequence.Window"]} ${site.outcome ?? ""}`.toLowerCase();
    return words.every((word) => text.includes(word));
  });
  const tested = [["log2 change", "Log2.Fold.Change", fixed(2)], ["Adjusted p", "Adjusted.P.Value", pValue], ["", "outcome", "text"]];
  byId("matches").textContent = `${whole(found.length)} found${found.length > MOST_ROWS ? `; the first ${MOST_ROWS} are shown` : ""}`;
  showTable(byId("site-table"), [
    ["Gene", "Gene", "text"], ["Site", "Site", "text"], ["Phosphates", "Multiplicity", whole], ["Sequence", "Sequence.Window", "mono"],
    ...(data.contrasts.length ? tested : []),
  ], found);
}

function showHeatmap({ total, rows, cluster, samples, conditions, z }) {
  const stretches = (labels) => [...new Set(labels)].map((label) => [label, labels.indexOf(label), labels.lastIndexOf(label)]);
  const roomy = (labels) => stretches(labels).filter(([, first, last]) => last - first + 1 >= labels.length / 50);
  const axis = (labels, text) => ({
    type: "category", tickvals: roomy(labels).map(([, first, last]) => (first + last) / 2),
    ticktext: roomy(labels).map(([label]) => text(label)), ticks: "", showgrid: false, automargin: true,
  });
  const lines = (labels, along, across) => stretches(labels).slice(1).map(([, first]) => ({
    type: "line", [`${along}0`]: first - 0.5, [`${along}1`]: first - 0.5, [`${across}ref`]: "paper", [`${across}0`]: 0, [`${across}1`]: 1,
    line: { width: 1 },
  }));
  const title = `${rows.length < total ? `The top ${rows.length} of ${whole(total)}` : whole(total)} clustered sites (grey: missing)`;
  plot(byId("heatmap"), title, [{
    type: "heatmap", z, x: samples.map(asText), y: rows.map((row) => asText(nameOf(row))), zmin: -2, zmax: 2,
    colorscale: [[0, DOWN], [0.5, "#ffffff"], [1, UP]], colorbar: { title: { text: "z-score" }, thickness: 12 },
    hovertemplate: "%{y}<br>%{x}: %{z}<extra></extra>",
  }], {
    height: 520, plot_bgcolor: SAME, xaxis: axis(conditions, asText), yaxis: { ...axis(cluster, (own) => `cluster ${own}`), autorange: "reversed" },
    shapes: [...lines(conditions, "x", "y"), ...lines(cluster, "y", "x")],
  });
}

function showEvidence() {
  const { precursor, run, ions, mz, expected, measured, telling, peaks } = data.evidence[byId("top-site").value];
  byId("precursor").textContent = precursor;
  const layout = { grid: { rows: 1, columns: peaks.length, pattern: "coupled", xgap: 0.1 }, showlegend: true, yaxis: { title: { text: "intensity" } } };
  const traces = peaks.flatMap((peak, panel) => {
    layout[`xaxis${panel ? panel + 1 : ""}`] = { title: { text: `${asText(peak.run.slice(-22))}, min` }, nticks: 3 };
    return peak.traces.map((y, ion) => ({
      x: peak.minutes, y, xaxis: `x${panel ? panel + 1 : ""}`, yaxis: "y", name: ions[ion], legendgroup: ions[ion], showlegend: !panel,
      mode: "lines", line: { color: PALETTE[ion], width: 1.5 },
    }));
  });
  plot(byId("chromatograms"), "Fragment chromatograms, not normalised", traces, layout);
  const sticks = (y, labelled) => ({
    type: "bar", x: mz, y, width: 2.5, hovertext: ions, hoverinfo: "x+text", marker: { color: telling.map((own) => (own ? UP : DOWN)) },
    text: labelled ? ions : [], textposition: "outside", constraintext: "none", textangle: -60, cliponaxis: false,
  });
  plot(byId("mirror"), `Measured in ${asText(run)} above, library below. Red ions tell isomers apart.`,
    [sticks(measured, true), sticks(expected.map((value) => -value), false)],
    { height: 360, barmode: "overlay", xaxis: { title: { text: "m/z" }, range: [Math.min(...mz) - 30, Math.max(...mz) + 30] }, yaxis: { range: [-1.05, 1.7], tickvals: [-1, 0, 1], ticktext: ["100%", "0", "100%"] } });
}

for (const contrast of data.contrasts) add(byId("contrast"), "option", contrast.name);
for (const row of Object.keys(data.evidence)) add(byId("top-site"), "option", nameOf(row)).value = row;
byId("contrast").onchange = () => { showContrast(); showSites(); };
byId("search").oninput = showSites;
byId("top-site").onchange = showEvidence;
if (data.contrasts.length) showContrast();
if (data.heatmap) showHeatmap(data.heatmap);
if (byId("top-site").length) showEvidence();
showSites();
