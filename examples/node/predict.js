// Run a raw export with onnxruntime-web: npm install, then node predict.js raw.onnx recording.json
//
// The recording is {"joints": [...], "fps": 30, "keypoints": [frame][joint][axis], "confidence": [frame][joint]},
// with null for a missing coordinate. Without one, the export's own example is run and checked.
import { readFileSync } from "node:fs";
import * as ort from "onnxruntime-web";

const [model, file] = process.argv.slice(2);
const read = (path) => JSON.parse(readFileSync(path, "utf8"));
const about = read(model.replace(/\.\w+$/, "") + ".example.json");
const tensor = ({ type, data, shape }) => new ort.Tensor(type, data.map((value) => value ?? NaN), shape);

function stop(reason) {
  console.error(reason);
  process.exit(1);
}

function inputsOf({ joints, fps, keypoints, confidence }) {
  const axes = about.inputs.keypoints.shape[2];
  // A joint's position and confidence in a frame: its own, or a midpoint's.
  function find(joint, frame) {
    const index = joints.indexOf(joint);
    if (index >= 0) return [keypoints[frame][index].map((value) => value ?? NaN), confidence[frame][index]];
    if (!(joint in about.midpoints)) stop(`the recording has no ${joint}; the model needs ${about.layout.join(", ")}`);
    const [[a, sureA], [b, sureB]] = about.midpoints[joint].map((end) => find(end, frame));
    return [a.map((value, axis) => (value + b[axis]) / 2), Math.min(sureA, sureB)];
  }
  const found = keypoints.flatMap((_, frame) => about.layout.map((joint) => find(joint, frame)));
  const shape = [keypoints.length, about.layout.length];
  return {
    keypoints: { type: "float32", data: found.flatMap(([point]) => point), shape: [...shape, axes] },
    confidence: { type: "float32", data: found.map(([, sure]) => sure), shape },
    fps: { type: "float64", data: [fps], shape: [] },
  };
}

ort.env.wasm.numThreads = 1;
const session = await ort.InferenceSession.create(readFileSync(model), { executionProviders: ["wasm"] });
const inputs = Object.entries(file ? inputsOf(read(file)) : about.inputs);
const outputs = await session.run(Object.fromEntries(inputs.map(([name, input]) => [name, tensor(input)])));

const { status, ...answers } = outputs;
if (status?.data[0]) stop(`no answer: ${about.statuses[status.data[0]]}`);
for (const [name, { data }] of Object.entries(file ? {} : about.outputs)) {
  const close = (wanted, index) =>
    Math.abs(outputs[name].data[index] - wanted) <= about.tolerance * Math.max(1, Math.abs(wanted));
  if (!data.every(close)) throw new Error(`${name} differs from the example's`);
}
const plain = Object.entries(answers).map(([name, { data, dims }]) => [name, dims.length ? [...data] : data[0]]);
console.log(JSON.stringify({ classes: about.classes, ...Object.fromEntries(plain) }));
