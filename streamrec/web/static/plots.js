// Draws the recurrence pictures.

import { decode } from "./api.js";
import { box, prepare, short, text, theme } from "./canvas.js";
import { number } from "./format.js";

const [LEFT, BOTTOM, TOP] = [40, 25, 6];
const SYMBOLS = ["#3b78c4", "#e69f00", "#2a9d78", "#c8569b", "#7c5cc4", "#56b4e9", "#a8672e", "#8a9a1f"];
const RIGHT_ALIGNED = { align: "right" };

/** A context, and the side of the square in which the picture is drawn. */
function begin(canvas) {
  const side = Math.min(canvas.clientWidth - LEFT - 40, 230);
  return [prepare(canvas, canvas.clientWidth, side + TOP + BOTTOM), side];
}

function frame(context, x, width, height) {
  Object.assign(context, { strokeStyle: theme.line, lineWidth: 1 });
  context.strokeRect(x - 0.5, TOP - 0.5, width + 1, height + 1);
}

/** Row 0 lies at the bottom, and a pixel's value is the opacity of its ink. */
function dots(context, { pixels, shape: [rows, columns] }, width, height) {
  const shares = decode(pixels, Uint8Array);
  const image = new ImageData(columns, rows);
  shares.forEach(
    (share, i) =>
      (image.data[4 * ((rows - 1 - Math.floor(i / columns)) * columns + (i % columns)) + 3] = share),
  );
  const sheet = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  const ink = sheet.getContext("2d");
  ink.putImageData(image, 0, 0);
  ink.globalCompositeOperation = "source-in";
  box(ink, theme.ink, 0, 0, columns, rows, 0.85);
  context.drawImage(sheet, LEFT, TOP, width, height);
  frame(context, LEFT, width, height);
}

function timeAxis(context, seconds, left, width, y) {
  text(context, `−${seconds.toFixed(1)} s`, left, y + 11);
  text(context, "0", left + width, y + 11, RIGHT_ALIGNED);
}

export function drawOrder(canvas, picture) {
  const [context, side] = begin(canvas);
  const { rr, lags_s: lags, seconds } = picture;
  const [width, profile] = [canvas.clientWidth - LEFT - 58, canvas.clientWidth - 52];
  dots(context, picture, width, side);
  timeAxis(context, seconds, LEFT, width, TOP + side);
  text(context, number(1000 * lags[1]), LEFT - 5, TOP + 5, RIGHT_ALIGNED);
  text(context, "τ, ms", LEFT - 5, TOP + side / 2, RIGHT_ALIGNED);
  text(context, number(1000 * lags[0]), LEFT - 5, TOP + side - 5, RIGHT_ALIGNED);
  context.beginPath();
  context.moveTo(profile, TOP + side);
  rr.forEach((share, lag) =>
    context.lineTo(profile + 50 * share, TOP + side * (1 - (lag + 0.5) / rr.length)),
  );
  context.lineTo(profile, TOP);
  context.fillStyle = theme.accent;
  context.fill();
  frame(context, profile, 50, side);
  text(context, "rr(τ)", profile + 25, TOP + side + 11, { align: "center" });
}

export function drawRecurrence(canvas, picture) {
  const [context, side] = begin(canvas);
  dots(context, picture, side, side);
  timeAxis(context, picture.seconds, LEFT, side, TOP + side);
  text(context, "0", LEFT - 5, TOP + 5, RIGHT_ALIGNED);
  text(context, `−${picture.seconds.toFixed(1)} s`, LEFT - 5, TOP + side - 5, RIGHT_ALIGNED);
}

/** The scale is fixed, so that a darker matrix means stronger coupling. */
const FULL_COUPLING = 0.4;

export function drawCoupling(canvas, { values, labels }) {
  const [context, side] = begin(canvas);
  const rho = decode(values, Float32Array);
  const cell = side / labels.length;
  const every = Math.ceil(9.5 / cell);
  rho.forEach((value, i) => {
    const place = [LEFT + (i % labels.length) * cell, TOP + Math.floor(i / labels.length) * cell, cell, cell];
    if (Number.isNaN(value))
      box(context, theme.muted, place[0] + 0.4 * cell, place[1] + 0.4 * cell, 0.2 * cell, 0.2 * cell);
    else box(context, theme.accent, ...place, Math.max(0, Math.min(1, value / FULL_COUPLING)));
  });
  frame(context, LEFT, side, side);
  labels.forEach((label, i) => {
    if (i % every) return;
    text(context, short(label, 6), LEFT - 4, TOP + (i + 0.5) * cell, { align: "right", size: 9.5 });
    context.save();
    context.translate(LEFT + (i + 0.5) * cell, TOP + side + 3);
    context.rotate(-Math.PI / 2);
    text(context, short(label, 3), 0, 0, { align: "right", size: 9.5 });
    context.restore();
  });
  const [key, tall] = [LEFT + side + 10, Math.floor(side / 2)];
  for (let y = 0; y < tall; y++) box(context, theme.accent, key, TOP + 16 + y, 10, 1, 1 - y / tall);
  text(context, `≥${FULL_COUPLING}`, key - 3, TOP + 6);
  text(context, "0", key + 2, TOP + tall + 24);
  canvas.onmousemove = ({ offsetX, offsetY }) => {
    const [column, row] = [offsetX - LEFT, offsetY - TOP].map((position) => Math.floor(position / cell));
    const inside = labels[row] !== undefined && labels[column] !== undefined;
    canvas.title = inside
      ? `${labels[row]} and ${labels[column]}: ${number(rho[row * labels.length + column])}`
      : "";
  };
}

export function drawStructure(canvas, { symbols, seconds }) {
  const width = canvas.clientWidth;
  const context = prepare(canvas, width, 28 + BOTTOM);
  const step = width / symbols.length;
  for (let start = 0, end = 1; start < symbols.length; start = end++) {
    const symbol = symbols[start];
    while (symbols[end] === symbol) end++;
    const [x, long] = [start * step, (end - start) * step];
    box(context, symbol ? SYMBOLS[(symbol - 1) % SYMBOLS.length] : theme.grid, x, 0, long, 28);
    if (symbol && long > 16)
      text(context, String(symbol), x + long / 2, 14, { align: "center", colour: "#fff", weight: 700 });
  }
  timeAxis(context, seconds, 0, width, 28);
}
