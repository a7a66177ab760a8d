// Predicted spectra.

const TELLING = "#d1495b", SHARED = "#20719c";
const OPTIONS = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "resetScale2d", "toImage"]] };

// Plotly would read tags in a title.
const title = (text) => ({ text: text.replace(/[&<>]/g, (sign) => `&#${sign.charCodeAt(0)};`), x: 0.02, font: { size: 13 } });
const layout = (more) => ({ margin: { l: 55, r: 10, t: 34, b: 42 }, font: { family: "system-ui, sans-serif", size: 11 }, ...more });

// A second spectrum hangs below the first.
export function plotSpectra(place, spectra) {
  const sticks = spectra.map(({ ions }, number) => ({
    type: "bar", width: 2, textposition: "outside", constraintext: "none", textangle: -90, cliponaxis: false, hoverinfo: "x+text",
    x: ions.map((ion) => ion.mz), y: ions.map((ion) => (number ? -100 : 100) * ion.intensity),
    text: ions.map((ion) => ion.label), hovertext: ions.map((ion) => ion.label),
    marker: { color: ions.map((ion) => (ion.determines_site ? TELLING : SHARED)) },
    outsidetextfont: { color: ions.map((ion) => (ion.determines_site ? TELLING : SHARED)) },
  }));
  const isMirror = spectra.length > 1;
  return Plotly.react(place, sticks, layout({
    title: title(isMirror ? "The peptide above, its isomer below. Red ions tell the two apart." : "Red ions tell its isomers apart."),
    height: isMirror ? 600 : 400, barmode: "overlay", showlegend: false, xaxis: { title: { text: "m/z" } },
    yaxis: { range: [isMirror ? -145 : 0, 145], tickvals: [-100, -50, 0, 50, 100], ticktext: ["100%", "50%", "0", "50%", "100%"] },
  }), OPTIONS);
}
