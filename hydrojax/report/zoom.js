// Puts a hydrograph that can be zoomed in place of each picture that has its series. zoom.py writes those.
"use strict";

function tracesOf(period, labels, colours, isFirst) {
  const trace = (name, y, colour, more) => ({
    type: "scatter", mode: "lines", x: period.time, y, name, legendgroup: name, showlegend: isFirst,
    line: { color: colour, width: 1.2 }, hovertemplate: `${name}: %{y} ${labels.flow_unit}<extra></extra>`, ...more,
  });
  const edge = (side) => ({
    line: { color: colours.band, width: 0 },
    hovertemplate: `${side} of the band: %{y} ${labels.flow_unit}<extra></extra>`,
  });
  const traces = [
    trace(labels.outer, period.low, colours.band, { ...edge("foot"), showlegend: false }),
    trace(labels.outer, period.high, colours.band, { ...edge("top"), fill: "tonexty", fillcolor: colours.band }),
    trace(labels.line, period.line, colours.line),
    trace("rain", period.rain, colours.rain, {
      yaxis: "y2", fill: "tozeroy", fillcolor: colours.rain, showlegend: false,
      line: { color: colours.rain, width: 0.5, shape: "hvh" },
      hovertemplate: `rain: %{y} ${labels.rain_unit}<extra></extra>`,
    }),
  ];
  if (period.observed.some((flow) => flow !== null)) {
    // A flow between two gaps has no line, so a record with few flows gets dots.
    const isSparse = period.observed.filter((flow) => flow === null).length > period.observed.length / 2;
    const dots = isSparse ? { mode: "lines+markers", marker: { size: 3 } } : {};
    traces.push(trace("observed", period.observed, colours.observed, dots));
  }
  return traces;
}

// Fits the scale of flow to the dates in view, so that a dry summer fills the picture as a flood does.
function flowRange(periods, first, last, isLog) {
  let [lowest, highest, top] = [Infinity, -Infinity, -Infinity];
  for (const period of periods) {
    period.time.forEach((stamp, step) => {
      const time = stamp.replace("T", " ");
      if (time < first || time > last) return;
      top = Math.max(top, period.high[step]);
      for (const flow of [period.observed[step], period.line[step]]) {
        if (flow === null || (isLog && flow <= 0)) continue;
        [lowest, highest] = [Math.min(lowest, flow), Math.max(highest, flow)];
      }
    });
  }
  if (!(lowest < highest)) return null;
  if (isLog) return [Math.log10(Math.max(lowest / 2, highest / 1e6)), Math.log10(2 * highest)];
  return [Math.min(lowest, 0), 1.05 * Math.max(highest, Math.min(top, 2 * highest))];
}

async function drawHydrograph(section) {
  const { periods, labels, colours } = JSON.parse(section.querySelector("script.series").textContent);
  const [chart, logBox, showAll] = [".chart", "input", "button"].map((name) => section.querySelector(name));
  const named = periods.length > 1 ? periods : [];
  const layout = {
    height: 440, margin: { l: 55, r: 5, t: 15, b: 25 }, font: { family: "system-ui, sans-serif" },
    hovermode: "x unified", hoversubplots: "axis", legend: { orientation: "h", x: 0, y: -0.12 },
    xaxis: { type: "date", hoverformat: periods[0].time.some((time) => time.includes("T")) ? "%Y-%m-%d %H:%M" : "%Y-%m-%d" },
    yaxis: { domain: [0, 0.76], fixedrange: true, title: { text: `flow, ${labels.flow_unit}` } },
    yaxis2: { domain: [0.79, 1], fixedrange: true, autorange: "reversed", title: { text: `rain, ${labels.rain_unit}` } },
    shapes: named.map(({ time }) => ({
      type: "line", x0: time[0], x1: time[0], yref: "paper", y0: 0, y1: 1, line: { color: "#9a9a9a", width: 1, dash: "dash" },
    })),
    annotations: named.map(({ name, time }) => ({
      text: name, x: time[0], xanchor: "left", yref: "paper", y: 0.76, yanchor: "top", showarrow: false,
    })),
  };
  const traces = periods.flatMap((period, index) => tracesOf(period, labels, colours, index === 0));
  section.classList.add("zoomed");
  try {
    await Plotly.newPlot(chart, traces, layout, { displayModeBar: false, responsive: true, showTips: false });
  } catch (error) {
    section.classList.remove("zoomed"); // The picture comes back.
    throw error;
  }
  const rescale = () => {
    const range = flowRange(periods, ...chart.layout.xaxis.range, logBox.checked);
    const scale = range ? { "yaxis.range": range } : { "yaxis.autorange": true };
    return Plotly.relayout(chart, { "yaxis.type": logBox.checked ? "log" : "linear", ...scale });
  };
  chart.on("plotly_relayout", (change) => Object.keys(change).some((key) => key.startsWith("xaxis")) && rescale());
  logBox.addEventListener("change", rescale);
  showAll.addEventListener("click", () => Plotly.relayout(chart, { "xaxis.autorange": true }));
  await rescale();
}

document.querySelectorAll("section:has(script.series)").forEach(drawHydrograph);
