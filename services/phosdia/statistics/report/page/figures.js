"use strict";
// The figures that were drawn for print, on the page.

// How near the pointer must come to a point, in pixels.
const REACH = 14;

function addCaption(figure, { name, svg, caption }) {
  const link = add(add(figure, "figcaption", caption && `${caption} `), "a", "Save as SVG");
  Object.assign(link, { download: `${name}.svg`, href: URL.createObjectURL(new Blob([svg], { type: "image/svg+xml" })) });
}

// `onSite` gets the row of a site that is clicked.
function addFigure(parent, drawing, onSite) {
  const figure = add(parent, "figure"), holder = add(figure, "div");
  figure.dataset.name = drawing.name;
  const svg = new DOMParser().parseFromString(drawing.svg, "image/svg+xml").documentElement;
  Object.assign(svg.style, { width: "100%", height: "auto", display: "block" });
  // A tree of its own keeps its styles and ids from the other figures.
  holder.attachShadow({ mode: "open" }).append(svg);
  addCaption(figure, drawing);
  const { x, y, texts, rows } = drawing.hints, tip = byId("tip");
  if (!y) return;
  const nearest = ({ clientX, clientY }) => {
    const { left, top, width, height } = holder.getBoundingClientRect();
    const distances = y.map((own, n) => (own == null || x?.[n] === null ? Infinity :
      Math.hypot(x ? left + x[n] * width - clientX : 0, top + own * height - clientY)));
    const least = distances.reduce((a, b) => Math.min(a, b), REACH);
    return distances.indexOf(least);
  };
  holder.onpointermove = holder.onpointerdown = (event) => {
    const number = nearest(event), isRight = event.clientX > innerWidth / 2;
    Object.assign(tip, { hidden: number < 0, textContent: texts[number] ?? "" });
    Object.assign(tip.style, {
      top: `${event.clientY + 16}px`, left: isRight ? "" : `${event.clientX}px`, right: isRight ? `${innerWidth - event.clientX}px` : "",
    });
    holder.style.cursor = number >= 0 && rows.length ? "pointer" : "";
  };
  holder.onpointerleave = () => (tip.hidden = true);
  holder.onclick = (event) => rows.length && nearest(event) >= 0 && onSite(rows[nearest(event)]);
}

// The volcano plot is drawn anew, so that it can be zoomed.
function addVolcano(parent, drawing, volcano, nameOf, onSite) {
  const figure = add(parent, "figure"), place = Object.assign(add(figure, "div"), { id: "volcano" });
  addCaption(figure, { ...drawing, caption: `${drawing.caption} Drag to zoom, and click a dot to open it.` });
  const dots = recordsOf(volcano.dots), line = { width: 1, dash: "dash", color: INK };
  const traces = [[0, SAME], [-1, DOWN], [1, UP]].map(([side, color]) => {
    const own = dots.filter((dot) => dot.side === side);
    return {
      x: own.map((dot) => dot.x), y: own.map((dot) => dot.y), text: own.map((dot) => asText(nameOf(dot.row))),
      customdata: own.map((dot) => dot.row), mode: "markers", marker: { color, size: 4, opacity: 0.7 }, hoverinfo: "text",
    };
  });
  const { least_height: height, least_change: change } = volcano;
  const shapes = [
    ...(height == null ? [] : [{ xref: "paper", x0: 0, x1: 1, y0: height, y1: height }]),
    ...(change ? [-change, change] : []).map((x) => ({ yref: "paper", y0: 0, y1: 1, x0: x, x1: x })),
  ].map((shape) => ({ type: "line", line, ...shape }));
  const labels = recordsOf(volcano.labels), annotations = labels.map(({ x, y, text, text_x, text_y, side }) => ({
    x, y, ax: text_x, ay: text_y, axref: "x", ayref: "y", text: asText(text), xanchor: side > 0 ? "left" : "right",
    borderpad: 0, arrowhead: 0, arrowwidth: 0.5, arrowcolor: INK, captureevents: true,
  }));
  return () => {
    plot(place, traces, {
      height: Math.min(place.clientWidth, 480), shapes, margin: { l: 42, r: 4, t: 24, b: 40 },
      // The labels' places were worked out for type of this share of the width.
      annotations: annotations.map((own) => ({ ...own, font: { size: Math.min(place.clientWidth / 45, 10) } })),
      xaxis: { title: { text: volcano.x_title }, range: volcano.x_range, zeroline: false },
      yaxis: { title: { text: "-log10 p-value" }, range: [0, volcano.top] },
    });
    place.on("plotly_click", ({ points }) => onSite(points[0].customdata));
    place.on("plotly_clickannotation", ({ index }) => onSite(labels[index].row));
  };
}
