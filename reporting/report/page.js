"use strict";

const CONFIG = { responsive: true, displayModeBar: false, showTips: false, scrollZoom: false };
const STEP_MILLISECONDS = 700;
const DAY_MILLISECONDS = 86_400_000;
const touch = matchMedia("(pointer: coarse)").matches;  // there, a drag must scroll the page and not zoom
const dataIn = (element) => JSON.parse(element.querySelector("script").textContent);

// Plotly downloads a world map for every choropleth unless it already has one. Ours draw only their zones.
PlotlyGeoAssets.topojson.world_110m = { type: "Topology", objects: {}, arcs: [] };

function showAge() {
  const days = Math.floor((Date.now() - Date.parse(document.querySelector(".dated time").dateTime)) / DAY_MILLISECONDS);
  const mark = document.querySelector(".dated mark");
  mark.hidden = days < 1;
  mark.textContent = mark.hidden ? "" : `This report is ${days} ${days === 1 ? "day" : "days"} old.`;
}

function drawChart(element) {
  const { data, layout } = dataIn(element.parentElement);
  return Plotly.newPlot(element, data, { ...layout, dragmode: touch ? false : "zoom" }, CONFIG);
}

// Each view draws one layer in an element, and returns a function that moves it to a step.
const VIEWS = {
  async map(element, maps, view, layer) {
    const at = (rows, step) => view.zones.map((zone) => rows[zone][step]);
    const cells = { type: "choropleth", geojson: view.cells, locations: view.zones, marker: view.marker };
    const text = view.zones.map((zone) => maps.names[zone]);
    const blank = { ...cells, ...view.blank, text, z: view.zones.map(() => 0) };
    const shaded = { ...cells, ...layer.style, text, z: at(layer.shade, maps.start) };
    await Plotly.newPlot(element, [blank, shaded], structuredClone(view.layout), CONFIG);
    // Plotly redraws a label only when the pointer moves, so a step must redraw the one that is open.
    let pointed = null;
    element.on("plotly_hover", ({ xvals, yvals }) => { pointed = { xval: xvals[0], yval: yvals[0] }; });
    return async (step) => {
      const isLabelled = element.querySelector(".hovertext") !== null;
      await Plotly.restyle(element, { z: [at(layer.shade, step)], customdata: [at(layer.value ?? layer.shade, step)] }, 1);
      if (isLabelled) {
        Plotly.Fx.unhover(element);
        Plotly.Fx.hover(element, pointed, "geo");
      }
    };
  },

  async heatmap(element, maps, view, layer) {
    const of = (rows) => view.zones.map((zone) => rows[zone]);
    const text = view.zones.map((zone) => maps.steps.map((step) => `${maps.names[zone]}<br>${step}`));
    const trace = { type: "heatmap", ...layer.style, text, z: of(layer.shade), customdata: of(layer.value ?? layer.shade), hoverongaps: false };
    await Plotly.newPlot(element, [trace], structuredClone(view.layout), CONFIG);
    return (step) => Plotly.relayout(element, { "shapes[0].x0": step - 0.5, "shapes[0].x1": step + 0.5 });
  },
};

async function drawMaps(block) {
  const maps = dataIn(block);
  const [button, slider, label] = block.querySelector(".stepper").children;
  const movers = await Promise.all(maps.views.flatMap((view) => {
    const elements = block.querySelectorAll(`.${view.kind}`);
    return maps.layers.map((layer, place) => VIEWS[view.kind](elements[place], maps, view, layer));
  }));
  const show = () => {
    label.textContent = slider.ariaValueText = maps.steps[slider.valueAsNumber];
    return Promise.all(movers.map((move) => move(slider.valueAsNumber)));
  };
  let timer = null;
  const play = (wanted) => {
    clearInterval(timer);
    button.textContent = wanted ? "Pause" : "Play";
    timer = !wanted ? null : setInterval(() => {
      slider.value = (slider.valueAsNumber + 1) % maps.steps.length;
      show();
    }, STEP_MILLISECONDS);
  };
  button.addEventListener("click", () => play(timer === null));
  slider.addEventListener("input", () => { play(false); show(); });
  await show();
}

showAge();
Promise.all([
  ...Array.from(document.querySelectorAll(".chart"), drawChart),
  ...Array.from(document.querySelectorAll(".maps"), drawMaps),
]).then(() => document.body.classList.add("drawn"));
