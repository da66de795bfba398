"use strict";
// Shows a map's numbers under the pointer. readout.py describes the attributes that it reads.
(() => {
  // How far from a dot, in pixels, the pointer may be.
  const REACH = 24;
  const box = document.body.appendChild(document.createElement("div"));
  Object.assign(box, { id: "readout", hidden: true, role: "status" });
  const tables = new Map();

  function tableOf(id) {
    if (!tables.has(id)) {
      const { layout, rows } = document.getElementById(id).dataset;
      tables.set(id, { ...JSON.parse(layout), rows: rows.split("\n") });
    }
    return tables.get(id);
  }

  function nearest(count, distance) {
    let best = 0;
    for (let index = 1; index < count; index++) if (distance(index) < distance(best)) best = index;
    return best;
  }

  // The row under the pointer, and its coordinates.
  function find(image, event) {
    const { table, frame, limits } = JSON.parse(image.dataset.map);
    const { names, labels, x, y, isGrid, rows } = tableOf(table);
    const outer = image.getBoundingClientRect();
    const [left, right] = [frame[0], frame[1]].map(share => outer.left + share * outer.width);
    const [bottom, top] = [frame[2], frame[3]].map(share => outer.bottom - share * outer.height);
    if (event.clientX < left || event.clientX > right || event.clientY < top || event.clientY > bottom) return null;
    const across = i => Math.abs(left + (right - left) * (x[i] - limits[0]) / (limits[1] - limits[0]) - event.clientX);
    const up = i => Math.abs(bottom + (top - bottom) * (y[i] - limits[2]) / (limits[3] - limits[2]) - event.clientY);
    let row, place;
    if (isGrid) {
      const [column, line] = [nearest(x.length, across), nearest(y.length, up)];
      [row, place] = [line * x.length + column, [x[column], y[line]]];
    } else {
      const distance = y ? i => Math.hypot(across(i), up(i)) : across;
      row = nearest(x.length, distance);
      if (!(distance(row) <= REACH)) return null;
      place = y ? [x[row], y[row]] : [x[row]];
    }
    if (!rows[row]) return null;
    const where = place.map((value, axis) => `${names[axis]} ${String(value).replace("-", "−")}`);
    return [...rows[row].split("\t").map((text, index) => `${labels[index]}: ${text}`), `at ${where.join(", ")}`];
  }

  function show(event) {
    const lines = event.target.dataset?.map ? find(event.target, event) : null;
    box.hidden = !lines;
    if (!lines) return;
    box.replaceChildren(...lines.map(line => Object.assign(document.createElement("div"), { textContent: line })));
    // Above the pointer, where a finger does not hide it, and within the window.
    const room = document.documentElement.clientWidth - box.offsetWidth - 4;
    const above = event.clientY - box.offsetHeight - 18;
    box.style.left = `${Math.max(4, Math.min(event.clientX - box.offsetWidth / 2, room))}px`;
    box.style.top = `${above < 4 ? event.clientY + 24 : above}px`;
  }

  document.addEventListener("pointermove", show);
  document.addEventListener("pointerdown", show);
  // A finger leaves as soon as it is lifted, and its numbers must stay.
  document.addEventListener("pointerout", event => { box.hidden ||= event.pointerType === "mouse"; });
  document.addEventListener("scroll", () => { box.hidden = true; });
  document.documentElement.classList.add("readable");
})();
