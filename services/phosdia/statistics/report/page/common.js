"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const PALETTE = ["#20719c", "#e08a1e", "#3a9467", "#8e5ea2", "#d1495b", "#7a6a53", "#4fb3bf", "#b5a521"];
const UP = "#d1495b", DOWN = "#20719c", SAME = "#b4bcc7";
const MOST_ROWS = 200;

// Plotly reads tags in its labels, and users' names must stay text.
const asText = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const fixed = (digits) => (value) => value.toFixed(digits);
const whole = (value) => value.toLocaleString("en");
const percent = (value) => `${(100 * value).toFixed(1)}%`;
const pValue = (value) => (value < 0.001 ? value.toExponential(1) : value.toFixed(3));

function recordsOf(table) {
  const names = Object.keys(table);
  return table[names[0]].map((_, row) => Object.fromEntries(names.map((name) => [name, table[name][row]])));
}

function add(parent, tag, text = "") {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

function plot(element, title, traces, layout = {}) {
  return Plotly.react(element, traces, {
    title: { text: title, x: 0.02, font: { size: 14 } },
    height: 260,
    margin: { l: 55, r: 10, t: 36, b: 45 },
    font: { family: "system-ui, sans-serif", size: 11 },
    showlegend: false,
    hovermode: "closest",
    ...layout,
  }, { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "resetScale2d", "toImage"]] });
}

// A column is [heading, key, format or class]. A click on its heading sorts by it.
function showTable(element, columns, records, most = MOST_ROWS, order = null) {
  const table = document.createElement("table"), head = table.createTHead().insertRow(), body = table.createTBody();
  const classOf = (format) => (typeof format === "string" ? format : "");
  for (const [heading, key, format] of columns) {
    const cell = Object.assign(add(head, "th", heading), { className: classOf(format) && "text" });
    cell.onclick = () => {
      const sign = order?.key === key ? -order.sign : 1;
      const compare = (a, b) => (a[key] == null) - (b[key] == null) || sign * ((a[key] > b[key]) - (a[key] < b[key]));
      showTable(element, columns, [...records].sort(compare), most, { key, sign });
    };
  }
  for (const record of records.slice(0, most)) {
    const row = body.insertRow();
    for (const [, key, format] of columns) {
      const value = record[key];
      add(row, "td", value == null ? "" : classOf(format) ? value : format(value)).className = classOf(format);
    }
  }
  element.replaceChildren(table);
}
