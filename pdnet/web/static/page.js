// Text from files and from the server is only ever set as text.

import { animate } from "./skeleton.js";

const $ = (selector, within = document) => within.querySelector(selector);
const words = (name) => String(name).replaceAll("_", " ");
const number = (value) => value === null ? "" : Number(value.toPrecision(3)).toString();
const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
const CLINICAL_MARKERS = 4;
const UNITS = [["_s2", "/s²"], ["_s", "/s"], ["", ""]].flatMap(([end, per]) =>
  ["m", "body_heights"].map((unit) => [`_${unit}${end}`, words(unit) + per]),
).concat([["_deg", "degrees"], ["_steps_per_min", "steps/min"]]);

function markerName(name) {
  const [end, unit] = UNITS.find(([end]) => name.endsWith(end));
  return `${words(name.slice(0, -end.length))} (${unit})`;
}

async function ask(path, options) {
  const response = await fetch(path, options);
  const content = await response.json();
  if (!response.ok) throw new Error(content.detail);
  return content;
}

function fill(table, headings, rows) {
  table.replaceChildren();
  if (headings && rows.length) table.insertRow().append(...headings.map((textContent) => element("th", { textContent })));
  for (const cells of rows) {
    const row = table.insertRow();
    for (const cell of cells) row.insertCell().append(cell);
  }
}

const model = await ask("api/model");
$("#model").textContent = `Model: ${model.model}, trained on ${model.simulated ? "simulated data" : model.trained_on}. ${model.left_out ?? ""}`.trim();
$("[name=layout]").append(...model.layouts.map((name) => new Option(name)));

function strongest({ attributions, contributions }) {
  return Object.keys(contributions).map((joint) => attributions[joint]).reduce((a, b) => Math.abs(b) > Math.abs(a) ? b : a);
}

function show(card, id, result) {
  const shown = typeof result.prediction === "number" ? number : words;
  const answered = result.prediction !== null;
  $(".headline", card).textContent = answered
    ? `Prediction: ${shown(result.prediction)}${result.doubts ? " (in doubt)" : ""}`
    : "No prediction";
  fill($(".probabilities", card), null, Object.entries(result.probabilities).map(
    ([name, value]) => [words(name), element("meter", { value }), `${(100 * value).toFixed(1)}%`],
  ));
  if (result.score !== null) {
    const [low, high] = model.score_scale;
    $(".score", card).textContent =
      `Score ${result.score.toFixed(2)}, from ${low} (${words(model.classes[0])}) to ${high} (${words(model.classes.at(-1))}).`;
    for (const choice of ["#off", "#on"]) $(choice).append(new Option($("h2", card).textContent, id));
    $("#on").value = id;
    $("#comparison").hidden = $("#on").length < 2;
  }
  $(".warnings", card).append(...result.warnings.map((textContent) => element("p", { className: "warning", textContent })));
  const markers = result.markers.map((row) => [markerName(row.marker), number(row.mean), number(row.variance)]);
  const headings = ["Marker", "Mean over passes", "Variance"];
  fill($(".markers", card), headings, markers.slice(0, CLINICAL_MARKERS));
  fill($(".more", card), headings, markers.slice(CLINICAL_MARKERS));
  $(".repairs", card).textContent = `Repairs: ${result.repairs.join("; ") || "none"}.`;
  $(".report", card).href = `api/jobs/${id}/report`;
  const signed = Object.keys(result.attributions).length > 0;
  const colours = model.classes.length
    ? "Red joints speak for the prediction, and blue ones against it."
    : "Red joints raise the predicted number, and blue ones lower it.";
  const meaning = signed
    ? `${colours} The whole body's travel gives ${number(result.attributions.travel ?? null)}, and the strongest joint ${number(strongest(result))}`
    : "Redder joints gave the model more evidence";
  $("figcaption", card).textContent = result.contribution_method
    ? `${meaning} (${result.contribution_method}).`
    : answered ? model.left_out ?? "This model gives no joint contributions." : "The keypoints, as they were read.";
  $(".result", card).hidden = false;
  animate($("canvas", card), result.skeleton, signed ? result.attributions : result.contributions);
}

async function follow(name, submit) {
  const card = $("#card").content.firstElementChild.cloneNode(true);
  const [state, bar] = [$(".state", card), $("progress", card)];
  $("h2", card).textContent = `${$("#cards").children.length + 1}. ${name}`;
  state.textContent = "Uploading…";
  $("#cards").prepend(card);
  card.scrollIntoView({ block: "nearest" });
  try {
    const { id } = await submit();
    let job;
    while (!["done", "failed"].includes((job = await ask(`api/jobs/${id}`)).status)) {
      state.textContent = job.status === "queued" ? "Waiting for its turn…" : "Working…";
      if (job.progress) bar.value = job.progress;
      await new Promise((resolve) => setTimeout(resolve, 300));
    }
    if (job.error) throw new Error(job.error);
    state.remove();
    show(card, id, job.result);
  } catch (error) {
    Object.assign(state, { className: "state warning", textContent: error.message });
  }
  bar.remove();
}

$("#form").addEventListener("submit", (event) => {
  event.preventDefault();
  const [file] = $("#file").files;
  const query = new URLSearchParams([["name", file.name], ...[...new FormData(event.target)].filter(([, value]) => value)]);
  follow(file.name, () => {
    if (file.size > model.max_upload_mib * 2 ** 20) {
      throw new Error(`${file.name}: the file is larger than the limit of ${model.max_upload_mib} MiB`);
    }
    return ask(`api/jobs?${query}`, { method: "POST", body: file });
  });
});

let samples = 0;
$("#sample").addEventListener("click", () => {
  const severity = 2 - samples++ % 3;
  follow("Simulated sample", () => ask(`api/sample?severity=${severity}`, { method: "POST" }));
});

document.addEventListener("dragover", (event) => event.preventDefault());
document.addEventListener("drop", (event) => {
  event.preventDefault();
  if (event.dataTransfer.files.length) $("#file").files = event.dataTransfer.files;
});

$("#compare").addEventListener("click", async () => {
  try {
    const found = await ask(`api/compare?${new URLSearchParams({ off: $("#off").value, on: $("#on").value })}`);
    const change = found.change === null ? "" : ` The score changed by ${found.change.toFixed(2)}.`;
    const error = found.detectable_change === null ? "" : ` A clear change exceeds ${found.detectable_change.toFixed(2)}.`;
    const doubts = found.doubts ? ` Doubts: ${found.doubts}.` : "";
    $("#outcome").textContent = `Outcome: ${found.outcome}.${change}${error}${doubts}`;
    $("#left-out").hidden = !found.left_out.length;
    fill($("#changes"), ["Marker", "Before", "After", "Change"], found.markers.slice(0, CLINICAL_MARKERS).map(
      (row) => [markerName(row.marker), number(row.off), number(row.on), number(row.change)],
    ));
  } catch (error) {
    $("#outcome").textContent = error.message;
  }
});
document.body.dataset.ready = "yes";
