// Names are only ever set as text.
// A page may have several players, each followed by this script. They start in order.
const player = document.querySelector(".player:not(.started)");
player.classList.add("started");
const $ = (selector) => player.querySelector(selector);
const data = JSON.parse($("script").textContent);
const [choice, slider, button, canvas] = ["select", "input", "button", "canvas"].map($);
const [BODY, LEFT, WIDTH, UNSEEN] = [290, 420, 525, "#c7c7c7"];
const row = Math.max(11, Math.floor(340 / data.parts.length));
const height = row * data.parts.length;
canvas.height = height + 24;
const pen = canvas.getContext("2d");
const map = document.createElement("canvas");
const seen = (point) => point[0] !== null;
let person, place, timer;

const rowsOf = (values, width) =>
  Array.from({ length: values.length / width }, (_, index) => values.slice(index * width, (index + 1) * width));

function unpacked(base64, Kind) {
  const values = new Kind(Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer);
  return Array.from(values, (value) => value === -(2 ** (8 * Kind.BYTES_PER_ELEMENT - 1)) ? null : value);
}

// A function from a point to the canvas, under which nearly all of these points fit.
function fitted(points) {
  const [x, y] = [0, 1].map((axis) => {
    const values = Float64Array.from(points, (point) => point[axis]).sort();
    const cut = Math.floor(values.length / 500);
    return { middle: (values[cut] + values.at(-1 - cut)) / 2, span: values.at(-1 - cut) - values[cut] || 1 };
  });
  const scale = Math.min((BODY - 40) / x.span, (height - 40) / y.span);
  return (point) => [BODY / 2 + scale * (point[0] - x.middle), height / 2 - scale * (point[1] - y.middle)];
}

function choose() {
  const packed = data.people[choice.selectedIndex];
  const levels = rowsOf(unpacked(packed.levels, Int8Array), data.parts.length);
  const pose = packed.pose && rowsOf(rowsOf(unpacked(packed.pose, Int16Array), 2), data.parts.length - 1);
  person = { ...packed, levels, pose };
  place = fitted(person.pose ? person.pose.flat().filter(seen) : data.figure.places);
  Object.assign(map, { width: person.levels.length, height: data.parts.length });
  const cells = map.getContext("2d");
  person.levels.forEach((levels, frame) => levels.forEach((level, part) => {
    cells.fillStyle = data.colours[level] ?? UNSEEN;
    cells.fillRect(frame, part, 1, 1);
  }));
  slider.max = person.levels.length - 1;
  slider.value = person.levels.findIndex((levels) => levels.some((level) => level !== null));
  $(".scale").textContent = `The deepest red is +${person.top_per_s.toPrecision(2)} a second, and the deepest blue as much below zero.`;
  play(false);
  draw();
}

function line(from, to, colour, width) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.beginPath();
  pen.moveTo(...from);
  pen.lineTo(...to);
  pen.stroke();
}

function drawBody(frame) {
  const points = person.pose ? person.pose[frame] : data.figure.places;
  for (const [inner, outer] of person.pose ? data.edges : data.figure.edges) {
    const pale = !person.pose || data.sides[outer] === "left";
    if (seen(points[inner]) && seen(points[outer])) line(place(points[inner]), place(points[outer]), pale ? "#bbb" : "#666", 4);
  }
  person.levels[frame].slice(0, -1).forEach((level, joint) => {
    if (!seen(points[joint])) return;
    Object.assign(pen, { fillStyle: data.colours[level] ?? UNSEEN, strokeStyle: "#333", lineWidth: 1 });
    pen.beginPath();
    pen.arc(...place(points[joint]), 8, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
  });
  Object.assign(pen, { fillStyle: "#566070", textAlign: "center" });
  if (!person.pose && data.sides.includes("left")) pen.fillText("facing you: its left is on your right", BODY / 2, height + 12);
}

function draw() {
  const frame = Number(slider.value);
  const seconds = person.levels.length * person.frame_s;
  pen.clearRect(0, 0, canvas.width, canvas.height);
  Object.assign(pen, { imageSmoothingEnabled: false, font: "12px system-ui", textBaseline: "middle" });
  drawBody(frame);
  pen.drawImage(map, LEFT, 0, WIDTH, height);
  Object.assign(pen, { fillStyle: "#1c2430", textAlign: "right" });
  data.parts.forEach((name, part) => pen.fillText(name, LEFT - 6, (part + 0.5) * row, LEFT - BODY));
  pen.textAlign = "center";
  const tick = [0.5, 1, 2, 5, 10, 30, 60, 300, 1800].find((step) => seconds / step <= 10);
  for (let time = 0; time <= seconds; time += tick) pen.fillText(`${time} s`, LEFT + WIDTH * time / seconds, height + 12);
  const x = LEFT + WIDTH * (frame + 0.5) / person.levels.length;
  line([x, 0], [x, height], "#000", 2);
  $("output").textContent = `${(frame * person.frame_s).toFixed(2)} s`;
}

function play(on) {
  clearInterval(timer);
  button.textContent = on ? "Pause" : "Play";
  timer = on && setInterval(() => {
    slider.value = (Number(slider.value) + 1) % person.levels.length;
    draw();
  }, 1000 * person.frame_s);
}

choice.append(...data.people.map(({ name }) => new Option(name)));
choice.addEventListener("change", choose);
slider.addEventListener("input", draw);
button.addEventListener("click", () => play(!timer));
canvas.addEventListener("click", (event) => {
  const share = (event.offsetX * canvas.width / canvas.clientWidth - LEFT) / WIDTH;
  if (share >= 0) slider.value = Math.floor(share * person.levels.length);
  draw();
});
choose();
