"use strict";
{
  const runs = recordsOf(data.runs), conditions = [...new Set(data.runs.condition)];
  const colourOf = (condition) => PALETTE[conditions.indexOf(condition) % PALETTE.length];
  const isKnown = (key) => data.runs[key].some((value) => value != null);
  const labels = runs.map((run) => asText(run.condition ? `${run.run} (${run.condition})` : run.run));
  const marker = {
    color: data.runs.condition.map(colourOf),
    size: runs.length > 60 ? 5 : 9,
    symbol: runs.map((run) => (data.outliers.includes(run.run) ? "x" : "circle")),
  };
  const FIGURES = [
    ["Precursors", "precursors", whole],
    ["Sites", "sites", whole],
    ["Phosphopeptides", "phospho", percent],
    ["Missing sites", "missing", percent],
    ["Mass offset before calibration (ppm)", "mass_offset_ppm", fixed(1)],
    ["Mass tolerance after it (ppm)", "mass_tolerance_ppm", fixed(1)],
    ["Error of the retention time fit (iRT)", "irt_error", fixed(1)],
    ["Peak width (s)", "peak_width_s", fixed(1)],
    ["Scans a peak width", "scans_a_peak", fixed(1)],
    ["Distance from replicates (log2)", "scatter", fixed(2)],
  ].filter(([, key]) => isKnown(key));
  const panels = [];

  if (data.explained.length) {
    const axis = (number) => ({ title: { text: `PC${number + 1}, ${percent(data.explained[number])}` }, zeroline: false });
    const traces = conditions.map((condition) => {
      const own = (values) => values.filter((_, row) => runs[row].condition === condition);
      return {
        x: own(data.runs.pc1), y: own(data.runs.pc2), text: own(labels), name: asText(condition), hoverinfo: "text",
        mode: "markers", marker: { ...marker, color: colourOf(condition), symbol: own(marker.symbol) },
      };
    });
    panels.push(["Principal components", traces, { xaxis: axis(0), yaxis: axis(1), showlegend: conditions.length > 1 }]);
  }
  if (data.cvs.length) {
    const boxes = data.cvs.map(([condition, [low, q1, median, q3, high]]) => ({
      type: "box", x: [asText(condition || "all runs")], lowerfence: [low], q1: [q1], median: [median], q3: [q3],
      upperfence: [high], marker: { color: colourOf(condition) }, hoverinfo: "y",
    }));
    panels.push(["CV of the sites (5th to 95th percentile)", boxes, {
      xaxis: { type: "category", automargin: true }, yaxis: { tickformat: ".0%", hoverformat: ".1%", rangemode: "tozero" },
    }]);
  }
  for (const [title, key, format] of FIGURES) {
    const values = data.runs[key], known = values.filter((value) => value != null);
    const [lowest, highest] = [Math.min(0, ...known), Math.max(0, ...known)], margin = 0.1 * (highest - lowest) || 1;
    const text = values.map((value, row) => `${labels[row]}: ${value == null ? "" : format(value)}`);
    const x = runs.map((_, row) => row + 1), isNamed = runs.length <= 12 && runs.every((run) => run.run.length <= 12);
    panels.push([title, [{ x, y: values, text, hoverinfo: "text", mode: "markers", marker }], {
      height: panels.length < 3 ? 260 : 200,
      xaxis: isNamed ? { tickvals: x, ticktext: data.runs.run.map(asText), tickangle: -35, automargin: true } : { title: { text: "run" }, zeroline: false },
      yaxis: { range: [lowest && lowest - margin, highest + margin], tickformat: format === percent ? ".0%" : "" },
    }]);
  }
  // All cells come first, so that each plot finds its final width.
  const cells = panels.map(() => add(byId("run-plots"), "div"));
  panels.forEach((panel, number) => plot(cells[number], ...panel));
  showTable(byId("run-table"), [["Run", "run", "text"], ["Condition", "condition", "text"], ...FIGURES], runs, Infinity);
}
