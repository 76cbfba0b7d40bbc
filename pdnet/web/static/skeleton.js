// Draws a skeleton in a loop, with the view following the body.

const seen = (point) => point[0] !== null;
const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

function colour(share) {
  return share === undefined ? "#9aa5b4" : `color-mix(in oklab, ${share < 0 ? "#2166ac" : "#b2182b"} ${100 * Math.abs(share)}%, #f7f7f7)`;
}

export function animate(canvas, skeleton, contributions) {
  const pen = canvas.getContext("2d");
  const top = Math.max(...Object.values(contributions).map(Math.abs), 1e-9);
  const boxes = skeleton.frames.map((frame) => [0, 1].map((axis) => {
    const values = frame.filter(seen).map((point) => point[axis]);
    return { middle: median(values), low: Math.min(...values), high: Math.max(...values) };
  }));
  const scale = 0.75 * canvas.height / median(boxes.map(([, y]) => y.high - y.low));
  const still = matchMedia("(prefers-reduced-motion: reduce)").matches;

  function draw(milliseconds) {
    const index = Math.floor(milliseconds / 1000 * skeleton.fps) % boxes.length;
    const near = boxes.slice(Math.max(0, index - 4), index + 5);
    const centre = [median(near.map(([x]) => x.middle)), median(near.map(([, y]) => (y.low + y.high) / 2))];
    const frame = skeleton.frames[index];
    const place = (joint) => frame[joint].map((value, axis) => canvas.width / 2 + scale * (value - centre[axis]));
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.strokeStyle = "#7b8696";
    pen.lineWidth = 3;
    for (const [first, second] of skeleton.edges.filter((edge) => edge.every((joint) => seen(frame[joint])))) {
      pen.beginPath();
      pen.moveTo(...place(first));
      pen.lineTo(...place(second));
      pen.stroke();
    }
    skeleton.joints.forEach((name, joint) => {
      if (!seen(frame[joint])) return;
      const share = name in contributions ? contributions[name] / top : undefined;
      pen.beginPath();
      pen.arc(...place(joint), share === undefined ? 3 : 7 + 5 * Math.abs(share), 0, 2 * Math.PI);
      pen.fillStyle = colour(share);
      pen.fill();
      pen.lineWidth = 1;
      pen.stroke();
    });
    if (!still) requestAnimationFrame(draw);
  }
  requestAnimationFrame(draw);
}
